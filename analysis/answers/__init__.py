"""What a sweep found: which setting is best, which parameter matters, and how regret scales.

docs/methods/comparisons.md explains the methods.
"""

from collections.abc import Sequence
from functools import cached_property

from analysis.answers.importance import Effect, effects_in_grid, effects_in_study
from analysis.answers.ranking import Contest, contests, longest
from analysis.answers.scaling import Scaling, scalings
from analysis.answers.settings import Setting, settings_of
from analysis.fitting.fits import Fit
from analysis.studies import Study


class Answers:
    """The answers that some fits and searches give. Each is worked out when it is first used."""

    def __init__(self, fits: Sequence[Fit], studies: Sequence[Study] = ()) -> None:
        self.fits, self.studies = fits, studies

    @cached_property
    def rankings(self) -> list[Contest]:
        """A ranking for each problem, even if only one agent ran on it."""
        return longest(contests(self.fits))

    @cached_property
    def contests(self) -> list[Contest]:
        """The rankings that have two or more agents."""
        return [contest for contest in self.rankings if len(contest.standings) > 1]

    @cached_property
    def settings(self) -> list[Setting]:
        """Each agent setting's results across the problems, best first."""
        return settings_of(self.fits, self.rankings)

    @cached_property
    def place(self) -> dict[str, int]:
        """Each agent's index in `settings`, by its identity."""
        numbered = enumerate(self.settings)
        return {fit.config.agent_identity: n for n, setting in numbered for fit in setting.fits}

    @cached_property
    def effects(self) -> list[Effect]:
        """The importance of each agent parameter that varies, in the grid and in each search."""
        searched = (effect for study in self.studies for effect in effects_in_study(study))
        return [*effects_in_grid(self.contests, self.settings), *searched]

    @cached_property
    def scalings(self) -> list[Scaling]:
        """The power of each numeric parameter that takes three or more values.

        If a comparison of agents has no such parameter, two values will do.
        """
        return scalings(self.fits, least=3) or (scalings(self.fits) if self.contests else [])

    @cached_property
    def problem_scalings(self) -> list[Scaling]:
        """The powers of problems' parameters. Those at the best settings come first."""
        found = (each for each in self.scalings if each.side == "problem")
        return sorted(found, key=lambda each: self.place[each.fits[0].config.agent_identity])

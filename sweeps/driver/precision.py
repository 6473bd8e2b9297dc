"""What `--until` does next for one problem and agent: more episodes, more seeds, or nothing.

Each choice depends only on runs that are already stored. So a sweep that is started again makes the
same choices, and finds their runs done. docs/methods/exponents.md explains the rule.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import median

import adaq
from analysis import Estimate, Fit
from analysis.fitting.estimator import seed_noise
from analysis.fitting.fits import ACROSS_BUDGETS
from analysis.fitting.samples import sample_of_runs
from analysis.text import budget
from sweeps.plan import SEEDS_PER_ROLE, Group, label

# With fewer seeds, their spread is too often small by chance.
LEAST_SEEDS = 8
# An interval may be narrow by luck, and then covers the truth less often than others do. So the
# same runs are also fitted as if they had ended at each of the last few doublings. No such fit may
# be wider than EARLIER_WIDTH, or further from the last than SHIFT, and the curve's slope may not
# drift by more than SHIFT either. Both are multiples of the half-width that is asked for.
EARLIER_DOUBLINGS, EARLIER_WIDTH, SHIFT = 4, 1.5, 0.5
# An interval has stalled if its median width over this many fits is not 10% below the median
# over the same number of fits before them.
STALL_LOOKS = 5
_FINAL_VERDICTS = (
    "miscompiled",
    "failed seeds",
    "wrong gap",
    "lost optimism",
    "grid error",
    "unknown regret",
)
_NO_EXPONENT = ("logarithmic", "no regret")


def half_width(fit: Fit) -> float | None:
    """Return the half-width that more work can narrow, or None if the curve has not settled."""
    return None if fit.estimate is None or fit.estimate.too_short else fit.estimate.half_width


class Refinement:
    """Grows one problem and agent's runs towards a target half-width. `groups` are fitted next.

    It stops before the runs of one budget would have more steps together than `most_steps`
    gives for the latest fit.

    Attributes:
        longest: The sweep's own group with the largest budget, which it starts from.
        over: Whether nothing more is to be run.
        shortfall: If it is over and the width was not reached, why.
    """

    def __init__(
        self,
        groups: Sequence[Group],
        width: float,
        most_steps: Callable[[Fit], float] = lambda _: math.inf,
    ) -> None:
        self._most_steps = most_steps
        self.longest, self._width = max(groups, key=lambda group: group.episodes), width
        self._budgets = sorted(group.episodes for group in groups)
        self._seeds = list(self.longest.seeds)
        self._widths: list[float] = []
        self.groups = [self.longest]
        self.name = f"{label(self.longest.agent)} on {label(self.longest.problem)}"
        self.over, self.shortfall = False, ""

    @property
    def progress(self) -> str:
        """The latest half-width, in words."""
        return f"the half-width is {self._widths[-1]:.3f}" if self._widths else "it is too short"

    @property
    def step(self) -> str:
        """The runs in `groups`, in words."""
        return f"{len(self._seeds):,} seeds of {budget(self._budgets[-1])} episodes"

    def look(self, fit_up_to: Callable[[Sequence[Group], int], Fit]) -> None:
        """Choose the next `groups`. `fit_up_to` fits some groups' rows as far as an episode."""
        episodes = self._budgets[-1]
        fit = fit_up_to(self.groups, episodes)
        across_budgets, enough = fit.method == ACROSS_BUDGETS, len(self._seeds) >= LEAST_SEEDS
        if fit.verdict in _FINAL_VERDICTS or (enough and fit.verdict in _NO_EXPONENT):
            self._stop(f"its verdict is '{fit.verdict}', which more work will not change")
        elif fit.copies and not fit.exact and fit.seeds < LEAST_SEEDS:
            self._stop("its seeds are identical, so more of them would add nothing")
        elif not enough:
            self._grow_seeds(LEAST_SEEDS)
        elif across_budgets:
            self._settle_across_budgets(fit)
        else:
            cuts = range(1, EARLIER_DOUBLINGS + 1)
            self._narrow(fit, (fit_up_to(self.groups, episodes >> n) for n in cuts))
        steps = len(self._seeds) * self._budgets[-1] * self.longest.problem.horizon
        if not self.over and steps > self._most_steps(fit):
            self._stop(f"{self.progress}, and it has reached the cap")
        if not self.over:
            budgets = self._budgets if across_budgets else self._budgets[-1:]
            seeds = tuple(self._seeds)
            self.groups = [replace(self.longest, episodes=k, seeds=seeds) for k in budgets]

    def _settle_across_budgets(self, fit: Fit) -> None:
        """Go on only until the fit can be quoted.

        A few points can line up by chance, so waiting for a narrow interval would select the
        intervals that miss.
        """
        if len(self.groups) == 1:
            shorter = (max(self._budgets[-1] >> n, 1) for n in (2, 4, 6, 8))
            self._budgets = sorted({*self._budgets, *shorter})
            self._grow_episodes(1 + (len(self._budgets) == 1))
        elif half_width(fit) is None:
            self._grow_episodes(4)
        else:
            self._stop("it is fitted across budgets, where no precision can be promised")

    def _narrow(self, fit: Fit, earlier: Iterable[Fit]) -> None:
        found, width, goal = fit.estimate, half_width(fit), self._width
        if width is not None:
            self._widths.append(width)
        if found and width is not None and width <= goal and _is_steady(found, earlier, goal):
            whole = (found.high - found.low) / 2
            logs = (
                f"the half-width is {whole:.3f}, or {width:.3f} with no allowance for a log factor"
            )
            self._stop(logs if whole > goal else "")
        elif width is not None and self._stalled():
            why = "it is still unsteady" if width <= goal else "more work has stopped narrowing it"
            self._stop(f"{self.progress}, and {why}")
        elif _needs_seeds(fit, goal):
            self._grow_seeds(2 * len(self._seeds))
        else:
            self._grow_episodes(4 if width is None else 2)

    def _stop(self, shortfall: str) -> None:
        self.over, self.shortfall = True, shortfall

    def _stalled(self) -> bool:
        latest, before = self._widths[-STALL_LOOKS:], self._widths[-2 * STALL_LOOKS : -STALL_LOOKS]
        return len(before) == STALL_LOOKS and median(latest) > 0.9 * median(before)

    def _grow_seeds(self, count: int) -> None:
        seed, taken = self._seeds[-1], set(self._seeds)
        while len(self._seeds) < count:
            if (seed := (seed + 1) % SEEDS_PER_ROLE) not in taken:
                self._seeds.append(seed)

    def _grow_episodes(self, factor: int) -> None:
        episodes = self._budgets[-1] * factor
        try:
            self.longest.agent.check(self.longest.problem, episodes)
        except adaq.InputError as error:
            self._stop(f"{self.progress}, and it cannot run longer: {error}")
        else:
            self._budgets = sorted({*self._budgets, episodes})


def _needs_seeds(fit: Fit, goal: float) -> bool:
    """Whether noise between seeds limits the fit, by shifting its exponent or bending its curve."""
    if (found := fit.estimate) is None or found.starting:
        return False
    if not found.too_short and found.half_width > goal and found.noise > found.half_width / 2:
        return True
    return _seed_noise(fit) > max(found.half_width, goal)


def _seed_noise(fit: Fit) -> float:
    sample = fit.runs and sample_of_runs(fit.runs, fit.config)
    return seed_noise(sample) if sample else 0.0


def _is_steady(last: Estimate, earlier: Iterable[Fit], goal: float) -> bool:
    """Whether the slope has stopped moving, and fits of the same runs, cut short, agree."""
    return abs(last.drift) <= SHIFT * goal and all(
        (half_width(fit) or math.inf) <= EARLIER_WIDTH * goal
        and abs((fit.exponent or 0) - last.exponent) <= SHIFT * goal
        for fit in earlier
    )

"""The `[tune]` table, and the studies that it asks for. Nothing here needs Optuna or Ray."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

import adaq
from adaq.algorithms.agent import MAX_EPISODES
from adaq.errors import InputError, suggest
from sweeps.plan import FIRST_SEED, Group, Plan, Role, id_hash, label, set_parameters
from sweeps.sweepfile import Sweep
from sweeps.sweepfile.ranges import MAX_GRID, Value
from sweeps.sweepfile.reader import OwnRanges, check_pair
from sweeps.sweepfile.values import build, shown
from sweeps.tuning.space import Choice, Space, grid_of, read_dimension

OBJECTIVES = ("regret", "reward", "exponent")
"""Any other objective is a recorded quantity."""

DEFAULT_TRIALS = 40
MAX_SEEDS = 2**16
FEWEST_VALIDATION_SEEDS = 8
# A small bonus does well on most seeds and badly on a few, so a search on few seeds often picks
# too small a bonus. So a trial gets the largest count in AMPLE_SEEDS that fits in TRIAL_SECONDS.
AMPLE_SEEDS = (64, 32, 16, 8)
TRIAL_SECONDS = 4.0
_EXAMPLE = "such as `bonus = { low = 0.05, high = 20, log = true }`"


class TuneSettings(BaseModel):
    """The keys of `[tune]` that are not ranges."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    trials: int | None = Field(None, ge=1, le=MAX_GRID)
    sampler: Literal["tpe", "random", "grid"] = "tpe"
    objective: str = "regret"
    direction: Literal["minimize", "maximize"] | None = None
    pruner: Literal["safe", "median", "none"] = "safe"
    shared: bool = False
    seed: int = Field(0, ge=0, lt=2**32)
    seeds: int | None = Field(None, ge=1, le=MAX_SEEDS)
    validation_seeds: int | None = Field(None, ge=2, le=MAX_SEEDS)
    check_multiple: int = Field(16, ge=1)
    keep_optimism: bool = False


@dataclass(frozen=True)
class StudyPlan:
    """What one study searches, and on which problems, budget and seeds.

    `default` is the agent as the sweep file gives it, which the winner has to beat. `replaces`
    holds the labels of the sweep's agents that the winner will replace: those that differ from the
    default only in tuned parameters. `scorer` names the code that gives a recorded objective.
    """

    default: adaq.Agent
    problems: tuple[adaq.Problem, ...]
    episodes: int
    space: Space
    settings: TuneSettings
    sweep_seeds: int
    trial_seeds: int
    place: str
    replaces: frozenset[str] = frozenset()
    scorer: str = ""

    @property
    def title(self) -> str:
        """The study in words."""
        several = len(self.problems) > 1
        problems = f"{len(self.problems)} problems" if several else label(self.problems[0])
        kept = f", keeping optimism to {self.budgets[-1]:,}" if self.settings.keep_optimism else ""
        return f"{label(self.default)} on {problems}, {self.episodes:,} episodes{kept}"

    @property
    def name(self) -> str:
        """The study's name in Optuna's journal."""
        ids = sorted(group.config_id for group in self.groups(self.default, "tuning"))
        ids += [f"optimistic to {self.budgets[-1]}"] if self.settings.keep_optimism else []
        return f"{self.default.kind}-{id_hash(' '.join(ids) + self.scorer, 4)}"

    @property
    def objective(self) -> str:
        """The quantity to optimise. Reward replaces regret where V* is unknown."""
        known = all(problem.has_gap for problem in self.problems)
        return self.settings.objective if known or self.is_recorded else "reward"

    @property
    def is_recorded(self) -> bool:
        """Whether the objective is a recorded quantity."""
        return self.settings.objective not in OBJECTIVES

    @property
    def maximize(self) -> bool:
        """Whether a larger value of the objective is better."""
        wanted = self.settings.direction == "maximize"
        return wanted if self.is_recorded else self.objective == "reward"

    @property
    def budgets(self) -> list[int]:
        """The budgets at which the winner is checked."""
        return sorted({self.episodes, self.episodes * self.settings.check_multiple})

    @property
    def trial_budgets(self) -> list[int]:
        """The budgets at which a trial may be run."""
        return self.budgets if self.settings.keep_optimism else [self.episodes]

    @property
    def seconds_per_seed(self) -> float:
        """Estimated seconds for one seed of a trial. It is the same on every machine."""
        return sum(adaq.estimate(p, self.default, self.episodes).seconds for p in self.problems)

    def grid(self) -> list[dict[str, Value]]:
        """The points of a grid search."""
        return grid_of(self.space, self.settings.trials or DEFAULT_TRIALS, self.place)

    @property
    def trials(self) -> int:
        """How many trials the study should end with."""
        if self.settings.sampler != "grid":
            return self.settings.trials or DEFAULT_TRIALS
        return self.settings.trials or len(self.grid())

    def seeds(self, role: Role) -> range:
        """The tuning or validation seeds. All trials share theirs, so that seed noise cancels."""
        if role == "tuning":
            count = self.trial_seeds
        else:
            count = self.settings.validation_seeds or max(self.sweep_seeds, FEWEST_VALIDATION_SEEDS)
        first = FIRST_SEED[role] + self.settings.seed * MAX_SEEDS
        return range(first, first + min(count, MAX_SEEDS))

    def agent(self, values: Mapping[str, Any]) -> adaq.Agent:
        """The default agent with some parameters changed."""
        return build(type(self.default), {**set_parameters(self.default), **values}, self.place)

    def groups(self, agent: adaq.Agent, role: Role, episodes: int | None = None) -> list[Group]:
        """An agent's runs on each of the study's problems."""
        budget = episodes or self.episodes
        return [Group(problem, agent, budget, self.seeds(role), role) for problem in self.problems]


def read_studies(sweep: Sweep) -> list[StudyPlan]:
    """Plan a study for each agent, problem and budget. With `shared`, one covers all problems."""
    place = f"{sweep.title}, [tune]"
    settings, ranges = _split(sweep, place)
    studies: dict[tuple[object, ...], StudyPlan] = {}
    for group, default, space in _tunable(sweep, ranges, place):
        key = (label(default), group.episodes, settings.shared or label(group.problem))
        seeds = len(group.seeds)
        new = StudyPlan(default, (), group.episodes, space, settings, seeds, seeds, place)
        study = studies.get(key, new)
        if study.space != space:
            raise InputError(
                f"two tables give {label(default)} different ranges, but it can have only one "
                f"search ({sweep.title}). Give them one range, or another value of some parameter."
            )
        if label(group.problem) not in map(label, study.problems):
            study = replace(study, problems=(*study.problems, group.problem))
        studies[key] = replace(study, replaces=study.replaces | {label(group.agent)})
    for study in studies.values():
        _check(study)
    # All studies get the same number of seeds, so that agents are tuned fairly.
    slowest = max(study.seconds_per_seed for study in studies.values())
    ample = next((count for count in AMPLE_SEEDS if count * slowest <= TRIAL_SECONDS), 1)
    return [
        replace(study, trial_seeds=settings.seeds or max(ample, study.sweep_seeds))
        for study in studies.values()
    ]


def _split(sweep: Sweep, place: str) -> tuple[TuneSettings, dict[str, Any]]:
    """Separate the keys of `[tune]` into settings and ranges. A range is a table or a list."""
    table = {} if sweep.tune is None and sweep.own_ranges else sweep.tune
    if not isinstance(table, dict):
        raise InputError(f"{sweep.title} needs one [tune] table, with a range {_EXAMPLE}.")
    classes = {type(group.agent) for group in sweep.plan.groups}
    parameters = sorted({name for cls in classes for name in cls.model_fields})
    given, ranges = {}, {}
    for key, value in table.items():
        if key in parameters and isinstance(value, dict | list):
            ranges[key] = value
        elif key in TuneSettings.model_fields:
            given[key] = value
        elif key in parameters:
            raise InputError(
                f"{key} must be a list or a range {_EXAMPLE}, got {shown(value)} ({place})"
            )
        else:
            raise InputError(
                f"{key!r} is neither a setting nor a parameter of an agent in the sweep ({place})."
                f"{suggest(key, [*parameters, *TuneSettings.model_fields])} "
                f"Parameters: {', '.join(parameters) or 'none'}. "
                f"Settings: {', '.join(TuneSettings.model_fields)}."
            )
    if not (ranges or sweep.own_ranges):
        raise InputError(f"there is nothing to tune ({place}). Add a range, {_EXAMPLE}.")
    return _with_objective(build(TuneSettings, given, place), sweep.plan, place), ranges


def _with_objective(settings: TuneSettings, plan: Plan, place: str) -> TuneSettings:
    """Check the objective, as far as that can be done before the recorded functions are called."""
    written = settings.objective.strip()
    names = {function.kind: function.name for function in plan.record}
    if (objective := written.casefold()) in OBJECTIVES:
        only = "maximize" if objective == "reward" else "minimize"
        if settings.direction not in (None, only):
            raise InputError(
                f'direction must be "{only}" for {objective}, got "{settings.direction}" ({place})'
            )
    elif (objective := names.get(written, written)) not in names and all(
        function.is_built_in for function in plan.record
    ):
        raise InputError(
            f'objective must be "regret", "reward", "exponent" or a quantity that `record` lists, '
            f"got {shown(written)} ({place}).{suggest(written, [*OBJECTIVES, *names])}"
        )
    return settings.model_copy(update={"objective": objective})


def _tunable(
    sweep: Sweep, common: Mapping[str, Any], place: str
) -> Iterator[tuple[Group, adaq.Agent, Space]]:
    """Each group whose agent has a parameter to tune, with its default agent and search space."""

    def setting(group: Group) -> tuple[object, ...]:
        own = sweep.own_ranges.get(group.config_id)
        return label(group.problem), group.agent.kind, group.episodes, own and own.place

    written: dict[tuple[object, ...], set[object]] = defaultdict(set)
    for group in sweep.plan.groups:
        for name, value in group.agent.parameters().items():
            written[setting(group), name].add(value)
    for group in sweep.plan.groups:
        cls = type(group.agent)
        ranges = {name: (given, place) for name, given in common.items()}
        if own := sweep.own_ranges.get(group.config_id):
            ranges |= {name: (given, own.place) for name, given in _checked(own).items()}
        if not (names := sorted(set(ranges) & set(cls.model_fields))):
            continue
        # If the sweep lists several values of a tuned parameter, the class's default is used.
        varied = [name for name in names if len(written[setting(group), name]) > 1]
        dropped = [name for name in varied if not cls.model_fields[name].is_required()]
        kept = {k: v for k, v in set_parameters(group.agent).items() if k not in dropped}
        space = {name: read_dimension(cls, name, *ranges[name]) for name in names}
        yield group, build(cls, kept, place), space


def _checked(own: OwnRanges) -> Mapping[str, Any]:
    for key, value in own.table.items():
        if key not in own.parameters:
            hint = " Settings belong in [tune]." if key in TuneSettings.model_fields else ""
            raise InputError(
                f"{key!r} is not a parameter of this agent ({own.place}).{hint}"
                f"{suggest(key, own.parameters)} Parameters: {', '.join(own.parameters) or 'none'}."
            )
        if not isinstance(value, dict | list):
            raise InputError(
                f"{key} must be a list or a range {_EXAMPLE}, got {shown(value)} ({own.place})"
            )
    return own.table


def _check(study: StudyPlan) -> None:
    """Raise InputError now for anything that would otherwise fail only after the search."""
    if study.settings.objective == "exponent" and study.objective != "exponent":
        raise InputError(
            f'objective = "exponent" needs regret, and V* is unknown for {study.title} '
            f"({study.place})"
        )
    for name, dimension in study.space.items():
        ends = (
            dimension.values if isinstance(dimension, Choice) else (dimension.low, dimension.high)
        )
        for value in ends:
            study.agent({name: value})
    if study.settings.sampler == "grid":
        study.grid()
    longest = study.budgets[-1]
    if longest > MAX_EPISODES:
        raise InputError(
            f"episodes times check_multiple must be at most {MAX_EPISODES:,}, "
            f"got {longest:,} ({study.place})"
        )
    for problem in study.problems:
        check_pair(problem, study.default, longest, f"{study.place}, at {longest:,} episodes")

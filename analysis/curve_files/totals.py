"""Decide whether values are cumulative or per episode, and make cumulative regret of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.curve_files.columns import says_cumulative

_FEWEST_STEPS = 4  # fewer steps all go one way too often by chance
_CLIMB = 5  # a noisy sum is clear once it has climbed this many times its largest fall
_ASK = "Pass --cumulative or --per-episode"


@dataclass(frozen=True)
class Run:
    """One seed of one group: its episodes in order, their values, and the file's row for each."""

    group: tuple[tuple[str, str], ...]  # each label's column and value
    seed: int
    episodes: NDArray[np.int64]
    values: Floats
    rows: NDArray[np.int64]


def is_cumulative(runs: Sequence[Run], names: Sequence[str], optimal: float | None) -> bool:
    """Decide from the columns' names and their values, or ask."""
    what = f"column {names[0]!r}" if len(names) == 1 else "the file"
    measure = "regret" if optimal is None else "reward"
    shapes = {_shape(run) if optimal is None else _reward_shape(run, optimal) for run in runs}
    shapes.discard(None)
    if len(sayings := {says_cumulative(name) for name in names}) == 1 and None not in sayings:
        if shapes == {not (said := bool(sayings.pop()))}:
            looks = "per-episode" if said else "cumulative"
            raise InputError(f"{what} looks like {looks} {measure} despite its name. {_ASK}")
        return said
    if not any(run.values.any() for run in runs):
        return True  # zeros are their own sum
    if shapes == {False}:
        return False
    worst = max(runs, key=lambda run: _falls(run).max())
    height = np.median([run.values[-1] for run in runs])
    falls = _falls(worst) * (optimal is None)
    if shapes == {True} and (optimal is not None or falls.max() * _CLIMB <= height):
        return True
    fall = f" (it falls most at row {worst.rows[falls.argmax()]})" if falls.max() > 0 else ""
    raise InputError(
        f"cannot tell whether {what} holds cumulative or per-episode {measure}{fall}. {_ASK}"
    )


def is_sum(values: Floats) -> bool:
    """Tell whether values climb as a running sum does."""
    if len(values) <= _FEWEST_STEPS:
        return False
    early, late = (half.mean() for half in np.array_split(values, 2))
    return bool(late > early and values[-1] - values[0] >= -_CLIMB * np.diff(values).min())


def note_collapse(runs: Sequence[Run], notes: list[str]) -> None:
    """Point out a sum that loses most of itself in one step, as in a line that was cut short."""
    for run in runs:
        if (collapsed := _falls(run) > run.values.max() / 2).any() and run.values.max() > 0:
            notes.append(
                f"At row {run.rows[collapsed][0]} cumulative regret falls by more than half. "
                "Check that the value is whole and that the sum does not start again."
            )
            return


def from_episode_one(runs: Sequence[Run], cumulative: bool, notes: list[str]) -> list[Run]:
    """Count episodes from 1. Episode 0 is the origin if every sum in the file is zero there."""
    shifted = set()
    if any(run.episodes[0] == 0 and (run.values[0] or not cumulative) for run in runs):
        notes.append("Episodes are counted from 0, so 1 was added to each.")
        shifted = {run.group for run in runs if run.episodes[0] == 0}
    counted = []
    for run in runs:
        if run.group in shifted:
            counted.append(replace(run, episodes=run.episodes + 1))
        elif len(run.episodes) > (i := int(run.episodes[0] == 0)):
            counted.append(Run(run.group, run.seed, run.episodes[i:], run.values[i:], run.rows[i:]))
    if lost := {run.group for run in runs} - {run.group for run in counted}:
        row = next(run.rows[0] for run in runs if run.group in lost)
        raise InputError(f"row {row}: its curve has no episode after 0")
    return counted


def regret_of(run: Run, cumulative: bool, optimal: float | None, notes: list[str]) -> Floats:
    """Return cumulative regret. Unlisted episodes lie on a line between the listed ones."""
    values = run.values
    if not cumulative and run.episodes[-1] > len(values):
        notes.append(
            "Not every episode is listed, so the regret of the others was interpolated and the "
            "sums are estimates. Cumulative regret would be exact."
        )
        skipped = np.diff(run.episodes, prepend=0) - 1
        values = values + skipped * (np.append(values[0], values[:-1]) + values) / 2
    total = values if cumulative else values.cumsum()
    regret = total if optimal is None else optimal * run.episodes - total
    if not np.abs(regret).max() < 1e100:
        raise InputError(f"row {run.rows[np.abs(regret).argmax()]}: the regret is too large to fit")
    return regret


def grows_faster(run: Run, regret: Floats) -> bool:
    """Tell whether late episodes add more than the first tenth did, as a learner's reward does."""
    k = run.episodes
    tenth, half = np.searchsorted(k, [k[-1] / 10, k[-1] / 2])
    if half >= len(k) - 1 or len(k) <= _FEWEST_STEPS:
        return False
    early, late = regret[tenth] / k[tenth], (regret[-1] - regret[half]) / (k[-1] - k[half])
    noise = np.diff(np.diff(regret) / np.diff(k)).std() / np.sqrt(tenth + 1)
    return bool(late - early > 0.02 * abs(early) + noise)


def _falls(run: Run) -> Floats:
    return -np.diff(run.values, prepend=run.values[0])


def _shape(run: Run) -> bool | None:
    """Return True for regret that is clearly a sum, False for regret that clearly is not."""
    regret, steps = run.values, np.diff(run.values)
    if len(steps) < _FEWEST_STEPS or not steps.any():
        return None
    if is_sum(regret):
        return True
    early, late = (float(half.mean()) for half in np.array_split(regret, 2))
    # Sparse checkpoints that do not climb may be a running mean, or a sum that is mostly noise.
    every_episode = run.episodes[0] <= 1 and np.mean(np.diff(run.episodes) == 1) > 0.9
    # A sum moves by little from one episode to the next, and starts near zero.
    jumpy = len(steps) >= 30 and steps.std() > regret.std()
    falling = late < early and regret.min() >= 0 and regret[0] >= early
    return False if every_episode and (jumpy or falling) else None


def _reward_shape(run: Run, optimal: float) -> bool | None:
    """Rewards climb either way, but only their sum grows to many times the optimal value."""
    size = np.abs(run.values)
    if is_sum(size) and size[-1] > abs(optimal) * max(2, run.episodes[-1] / 10):
        return True
    return False if _shape(replace(run, values=optimal - run.values)) is False else None

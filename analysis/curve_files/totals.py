"""Tell running sums from per-episode values, and turn either into cumulative regret."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.curve_files.names import MEASURE, SUMMED, UNSUMMED, Options, key


class Run(NamedTuple):
    """One curve: its episodes in order, their values, and the file's row for each."""

    seed: int
    episodes: NDArray[np.int64]
    values: Floats
    rows: NDArray[np.int64]


def make_run(seed: int, episodes: Floats, values: Floats, rows: NDArray[np.int64]) -> list[Run]:
    """Sort a curve, and drop missing values and exact repeats. Return [] if nothing is left."""
    if (episodes[1:] > episodes[:-1]).all() and not np.isnan(values + episodes).any():
        return [Run(seed, episodes.astype(np.int64), values, rows)]
    order = np.argsort(episodes, kind="stable")
    order = order[~np.isnan(values[order])]
    episodes, values, rows = episodes[order], values[order], rows[order]
    if np.isnan(episodes).any():
        raise InputError(f"row {rows[-1]} has a value but no episode")
    repeated = np.diff(episodes, prepend=-1) == 0
    for i in np.flatnonzero(repeated & (np.diff(values, prepend=0) != 0))[:1]:
        raise InputError(
            f"rows {rows[i - 1]} and {rows[i]} give different values for episode {episodes[i]:.0f} "
            "of one curve. If they belong to different curves, name the columns that tell them "
            "apart: --group-column for each that describes the agent, --problem-column for the "
            "problem, and --seed-column for the run"
        )
    run = Run(seed, episodes[~repeated].astype(np.int64), values[~repeated], rows[~repeated])
    return [run] if len(order) else []


def is_cumulative(runs: Sequence[Run], names: Sequence[str], optimal: float | None) -> bool:
    """Decide from the column names and the values. Ask if they disagree or neither is clear."""
    shapes = {_looks_cumulative(run, optimal) for run in runs} - {None}
    summed = f"^cum|cum$|cumul|{SUMMED}{MEASURE}|{MEASURE}{SUMMED}"
    unsummed = rf"(^|[\W_]){UNSUMMED}[\W_]*{MEASURE}|{MEASURE}[\W_]*{UNSUMMED}\W*$"
    if all(re.search(unsummed, name, re.IGNORECASE) for name in names):
        shapes.add(False)
    elif all(re.search(summed, key(n)) for n in names) or not any(r.values.any() for r in runs):
        shapes.add(True)
    if len(shapes) != 1:
        raise InputError(
            "cannot tell whether the values are running sums. Pass --cumulative or --per-episode"
        )
    return bool(shapes.pop())


def rows_are_curves(values: Floats) -> bool:
    """Tell whether each row of a bare table is a curve. Ask unless one side is clearly a sum."""
    across = values.shape[1] > values.shape[0]
    lines = values if across else values.T
    may_be_episodes = ((lines % 1 == 0).all(axis=1) & (np.diff(lines) > 0).all(axis=1)).any()
    if len(lines) == 1 or (not may_be_episodes and all(_climbs(x[np.isfinite(x)]) for x in lines)):
        return bool(across)
    raise InputError(
        "cannot tell how the table is laid out. Pass --episodes-across if each row is a seed, "
        "--episodes-down if each column is, or else --episode-column and --regret-column"
    )


def _climbs(values: Floats) -> bool:
    """Tell whether values climb at least five times as far as their largest fall."""
    if len(values) < 5:  # A few values often rise by chance.
        return False
    early, late = (half.mean() for half in np.array_split(values, 2))
    return bool(late > early and values[-1] - values[0] >= -5 * np.diff(values).min())


def _looks_cumulative(run: Run, optimal: float | None) -> bool | None:
    """Return True for a clear running sum, False for clear per-episode values, else None."""
    if optimal is None and _climbs(run.values):  # A learner's rewards climb even if not summed.
        return True
    regret = run.values if optimal is None else optimal - run.values
    # Sparse values that do not climb could also be a running mean.
    if len(regret) < 5 or run.episodes[0] > 1 or np.mean(np.diff(run.episodes) == 1) <= 0.9:
        return None
    early, late = (half.mean() for half in np.array_split(regret, 2))
    jumpy = len(regret) > 30 and np.diff(regret).std() > regret.std()
    return False if jumpy or (late < early <= regret[0] and regret.min() >= 0) else None


def to_frame(runs: list[Run], from_zero: bool, options: Options, notes: list[str]) -> pd.DataFrame:
    """Return one group's seeds, episodes counted from 1, and cumulative regret."""
    if from_zero and any(run.episodes[0] == 0 for run in runs):
        notes.append("Episodes are counted from 0, so 1 was added to each.")
        runs = [run._replace(episodes=run.episodes + 1) for run in runs]
    columns = {
        "seed": np.repeat([run.seed for run in runs], [len(run.values) for run in runs]),
        "episode": np.concatenate([run.episodes for run in runs]),
        "regret": np.concatenate([_regret(run, options, notes) for run in runs]),
    }
    if not (after_zero := columns["episode"] > 0).any():
        raise InputError(f"row {runs[0].rows[0]}: its curve has no episode after 0")
    frame = pd.DataFrame(columns, copy=False)
    return frame if after_zero.all() else frame[after_zero].reset_index(drop=True)


def _regret(run: Run, options: Options, notes: list[str]) -> Floats:
    """Return a run's cumulative regret. Missing per-episode values are interpolated linearly."""
    values, cumulative, optimal = run.values, options.cumulative, options.optimal
    if not cumulative and run.episodes[-1] > len(values):
        notes.append("Some episodes are missing, so their regret was interpolated.")
        skipped = np.diff(run.episodes, prepend=0) - 1
        values = values + skipped * (np.append(values[0], values[:-1]) + values) / 2
    total = values if cumulative else values.cumsum()
    regret = total if optimal is None else optimal * run.episodes - total
    if not np.abs(regret).max() < 1e100:
        raise InputError(f"row {run.rows[np.abs(regret).argmax()]}: the regret is too large to fit")
    if cumulative and len(falls := run.rows[1:][-np.diff(regret) > np.abs(regret).max() / 2]):
        notes.append(f"Check row {falls[0]}: cumulative regret falls by more than half there.")
    return regret

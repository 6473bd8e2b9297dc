"""Regroup a long table of curves into arrays, with a row for each seed.

The table has a row for each configuration, seed and checkpoint. A checkpoint is an episode at which
a run's totals were recorded. Each recorded quantity, such as the regret, is called a measure.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from adaq.engine.jit import Floats
from adaq.errors import InputError

MEASURES = ("regret", "realized_regret", "reward", "cells", "shortfall", "short_steps")
# A longer curve is thinned to this many log-spaced points. More would not improve the fit.
MOST_POINTS = 512


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of one configuration, on one grid of episodes.

    Attributes:
        seeds: The seed of each row.
        episodes: The checkpoints, ascending.
        columns: For each measure that is known, an array of seeds by checkpoints.
        left_out: How many seeds were dropped because they cover far fewer episodes than the rest.
        late: How many of those began late. The rest stopped early.
        copies: The seeds that were dropped because their runs repeat another seed's.
        exact: Whether every seed gave the same deterministic run, which thus holds for any seed.
    """

    seeds: list[Any]
    episodes: Floats
    columns: Mapping[str, Floats]
    left_out: int = 0
    late: int = 0
    copies: Sequence[Any] = ()
    exact: bool = False

    @property
    def reached(self) -> int:
        """The last episode that every seed has."""
        return int(self.episodes[-1])

    def finals(self, measure: str) -> dict[Any, float]:
        """Return each seed's last value of a measure; nothing if the measure is unknown."""
        if measure not in self.columns:
            return {}
        return dict(zip(self.seeds, self.columns[measure][:, -1].tolist(), strict=True))

    def at(self, episode: int, rows: pd.DataFrame) -> "Runs":
        """Return these runs at one episode. It reads `rows`, since `columns` may be thinned."""
        grid, curves = np.array([float(episode)]), rows.groupby("seed")
        seeds = [curves.get_group(seed).sort_values("episode") for seed in self.seeds]

        def values(name: str, seed: pd.DataFrame) -> Floats:
            episodes, known = seed[["episode", name]].dropna().to_numpy(float).T
            return _interpolate(grid, episodes[episodes > 0], known[episodes > 0])

        columns = {name: np.array([values(name, seed) for seed in seeds]) for name in self.columns}
        return Runs(self.seeds, grid, columns)

    def mean(self, measure: str) -> Floats | None:
        """Return the mean curve of a measure, or None if it is unknown."""
        values = self.columns.get(measure)
        return None if values is None else np.asarray(values.sum(axis=0) / len(values))


def split_runs(curves: pd.DataFrame) -> Iterator[tuple[str, Runs]]:
    """Yield each value of the `config` column with its runs. Rows may come in any order."""
    if curves.empty:
        return
    for name in ("config", "seed", "episode"):
        if name not in curves:
            raise InputError(f"curves need a column {name!r}, got {list(curves.columns)}")
    codes, keys = pd.factorize(curves["config"])
    seeds, seed_names = pd.factorize(curves["seed"], sort=True, use_na_sentinel=False)
    names = seed_names.tolist()
    episodes = curves["episode"].to_numpy()
    order = sorted_order((codes + 1) * len(names) + seeds, episodes)
    edges = np.searchsorted(codes[order], np.arange(len(keys) + 1))
    measures = {
        name: curves[name].to_numpy(dtype=float, na_value=np.nan)
        for name in MEASURES
        if name in curves
    }
    for key, start, stop in zip(keys, edges, edges[1:], strict=False):
        rows = slice(start, stop) if isinstance(order, slice) else order[start:stop]
        if not (played := episodes[rows] > 0).all():
            rows = np.r_[rows][played]
        seed, episode = seeds[rows], episodes[rows].astype(float)
        if not len(seed):
            continue
        repeated = np.flatnonzero((seed[1:] == seed[:-1]) & (episode[1:] == episode[:-1]))
        if len(repeated):
            raise InputError(
                "each seed must have one row an episode, since different runs are never pooled; "
                f"seed {names[seed[repeated[0]]]!r} has episode {episode[repeated[0]]:.0f} twice "
                f"(configuration {key!r})"
            )
        values = {name: column[rows] for name, column in measures.items()}
        yield str(key), _align(seed, episode, values, names)


def sorted_order(curve: NDArray[Any], episode: NDArray[Any]) -> NDArray[np.intp] | slice:
    """Return the index that sorts rows by curve and then by episode. Ties keep their order.

    `curve` numbers each row's curve, from 0. Rows that are already sorted get `slice(None)`.
    """
    order: NDArray[np.intp] | slice = slice(None)
    # Usually each curve's episodes are in order, and small integers sort in linear time.
    if (curve[1:] < curve[:-1]).any():
        order = np.argsort(curve.astype(np.min_scalar_type(curve.max())), kind="stable")
    curves, episodes = curve[order], episode[order]
    if ((episodes[1:] >= episodes[:-1]) | (curves[1:] != curves[:-1])).all():
        return order
    return np.lexsort((episode, curve))


def _align(
    seed: NDArray[np.intp], episode: Floats, values: dict[str, Floats], names: list[Any]
) -> Runs:
    """Put all seeds on one grid of episodes. The rows must be sorted by seed and episode."""
    known = np.isfinite(values.get("regret", episode))
    if known.any() and not known.all():
        seed, episode = seed[known], episode[known]
        values = {name: column[known] for name, column in values.items()}
    values = {name: column for name, column in values.items() if np.isfinite(column).all()}
    starts = np.flatnonzero(np.append(True, seed[1:] != seed[:-1]))
    stops = np.append(starts[1:], len(seed))
    count, grid = len(starts), episode[: stops[0]]

    if len(episode) == count * len(grid) and (episode.reshape(count, -1) == grid).all():
        keep = _thin(grid)
        columns = {name: column.reshape(count, -1)[:, keep] for name, column in values.items()}
        return Runs([names[code] for code in seed[starts]], grid[keep], columns)

    # The seeds have different checkpoints. Averaging whichever seeds reach each episode would put
    # steps in the mean curve, so all are cut to the range that they share. Seeds that end very
    # early or begin very late are dropped first, or they would shrink that range for all.
    ends = episode[stops - 1]
    long = ends >= np.sort(ends)[count // 2] / 2
    late = long & (episode[starts] > _latest_start(episode[starts][long], ends[long].min()))
    whole = long & ~late
    starts, stops = starts[whole], stops[whole]
    last = ends[whole].min()
    first = min(episode[starts].max(), last)
    spans = [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]
    grid = np.unique(np.concatenate([episode[span] for span in spans]))
    grid = grid[(grid >= first) & (grid <= last)]
    grid = grid[_thin(grid)]
    columns = {
        name: np.array([_interpolate(grid, episode[span], column[span]) for span in spans])
        for name, column in values.items()
    }
    kept = [names[code] for code in seed[starts]]
    return Runs(kept, grid, columns, count - len(kept), int(late.sum()))


def _latest_start(firsts: Floats, last: float) -> float:
    """Return the latest episode at which a seed may begin and still be kept.

    `firsts` has each seed's first episode. A later start would cut off a part of the shared range
    that the fit needs.
    """
    usual = np.sort(firsts)[(len(firsts) - 1) // 2]
    if usual > last / 16:  # Most seeds are too late for any fit.
        usual = firsts.min()
    return float(max(2 * usual, np.sqrt(last) / 4))


def _thin(grid: Floats) -> NDArray[np.intp] | slice:
    if len(grid) <= MOST_POINTS:
        return slice(None)
    wanted = np.geomspace(grid[0], grid[-1], MOST_POINTS)
    return np.unique(np.searchsorted(grid, wanted).clip(max=len(grid) - 1))


def _interpolate(grid: Floats, episodes: Floats, values: Floats) -> Floats:
    """Interpolate on log axes where that is possible, so that a power law stays one."""
    if (values > 0).all():
        return np.asarray(np.exp(np.interp(np.log(grid), np.log(episodes), np.log(values))))
    return np.asarray(np.interp(grid, episodes, values))

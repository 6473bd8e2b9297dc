"""From a long table of curves to one seeds-by-checkpoints array per configuration and column."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from adaq.errors import InputError
from analysis.intervals import Floats

MEASURES = ("regret", "realized_regret", "reward", "cells", "shortfall", "short_steps")
# A curve recorded at every episode says no more about its exponent than this many points do.
MOST_POINTS = 512


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of one configuration, on one grid of episodes.

    Attributes:
        seeds: The seed of each row.
        episodes: The checkpoints, ascending.
        columns: For each measure that is known, an array of seeds by checkpoints.
        left_out: How many seeds were dropped for stopping far short of the others.
    """

    seeds: list[Any]
    episodes: Floats
    columns: Mapping[str, Floats]
    left_out: int = 0

    @property
    def reached(self) -> int:
        """The last episode that every seed has."""
        return int(self.episodes[-1])

    def finals(self, measure: str) -> dict[Any, float]:
        """Return each seed's last value of a measure; nothing if the measure is unknown."""
        if measure not in self.columns:
            return {}
        return dict(zip(self.seeds, self.columns[measure][:, -1].tolist(), strict=True))

    def mean(self, measure: str) -> Floats | None:
        """Return the mean curve of a measure, or None if it is unknown."""
        values = self.columns.get(measure)
        return None if values is None else np.asarray(values.mean(axis=0))


def split_runs(curves: pd.DataFrame) -> Iterator[tuple[str, Runs]]:
    """Yield each value of the `config` column with its runs. Rows may come in any order."""
    if curves.empty:
        return
    for name in ("config", "seed", "episode"):
        if name not in curves:
            raise InputError(f"curves need a column {name!r}, got {list(curves.columns)}")
    codes, keys = pd.factorize(curves["config"])
    order = np.argsort(codes, kind="stable")
    edges = np.searchsorted(codes[order], np.arange(len(keys) + 1))
    seeds, seed_names = pd.factorize(curves["seed"], sort=True, use_na_sentinel=False)
    names = seed_names.tolist()
    episodes = curves["episode"].to_numpy()
    measures = {
        name: curves[name].to_numpy(dtype=float, na_value=np.nan)
        for name in MEASURES
        if name in curves
    }
    for key, start, stop in zip(keys, edges, edges[1:], strict=False):
        rows = order[start:stop]
        rows = rows[episodes[rows] > 0]
        if not len(rows):
            continue
        rows = rows[np.lexsort((episodes[rows], seeds[rows]))]
        seed, episode = seeds[rows], episodes[rows].astype(float)
        repeated = np.flatnonzero((np.diff(seed) == 0) & (np.diff(episode) == 0))
        if len(repeated):
            raise InputError(
                "each seed must have one row an episode, since different runs are never pooled; "
                f"seed {names[seed[repeated[0]]]!r} has episode {episode[repeated[0]]:.0f} twice "
                f"(configuration {key!r})"
            )
        values = {name: column[rows] for name, column in measures.items()}
        yield str(key), _align(seed, episode, values, names)


def _align(
    seed: NDArray[np.intp], episode: Floats, values: dict[str, Floats], names: list[Any]
) -> Runs:
    """Put rows that are sorted by seed and episode on one grid."""
    known = np.isfinite(values.get("regret", episode))
    if known.any() and not known.all():
        seed, episode = seed[known], episode[known]
        values = {name: column[known] for name, column in values.items()}
    values = {name: column for name, column in values.items() if np.isfinite(column).all()}
    starts = np.flatnonzero(np.diff(seed, prepend=-1))
    stops = np.append(starts[1:], len(seed))
    count, grid = len(starts), episode[: stops[0]]

    if len(episode) == count * len(grid) and (episode.reshape(count, -1) == grid).all():
        keep = _thin(grid)
        columns = {name: column.reshape(count, -1)[:, keep] for name, column in values.items()}
        return Runs([names[code] for code in seed[starts]], grid[keep], columns)

    # Ragged seeds. Averaging whichever seeds reach each episode would put steps in the mean
    # curve, so all are cut to one range, and a few short ones are not allowed to shrink it.
    ends = episode[stops - 1]
    long = ends >= np.sort(ends)[count // 2] / 2
    starts, stops = starts[long], stops[long]
    last = ends[long].min()
    first = min(episode[starts].max(), last)
    grid = np.unique(episode[(episode >= first) & (episode <= last)])
    grid = grid[_thin(grid)]
    spans = [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]
    columns = {
        name: np.array([_interpolate(grid, episode[span], column[span]) for span in spans])
        for name, column in values.items()
    }
    return Runs([names[code] for code in seed[starts]], grid, columns, int((~long).sum()))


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

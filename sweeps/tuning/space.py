"""The values that a search may give to an agent's parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import adaq
from adaq.errors import InputError
from sweeps.sweepfile.grid import values_of
from sweeps.sweepfile.ranges import MAX_GRID, Range, Value, read_range
from sweeps.sweepfile.values import accepted, coerce, shown


@dataclass(frozen=True)
class Choice:
    """One of a list of values."""

    values: tuple[Value, ...]
    scale = "categorical"

    @property
    def size(self) -> int:
        """How many values there are."""
        return len(self.values)

    def grid(self, points: int) -> list[Value]:
        """Every value."""
        return list(self.values)

    def position(self, value: Any) -> float:
        """Where a value lies in the list, from 0 to 1."""
        return self.values.index(value) / max(self.size - 1, 1)

    def __contains__(self, value: Any) -> bool:
        return value in self.values

    def __str__(self) -> str:
        return f"one of {', '.join(shown(value) for value in self.values)}"


Space = Mapping[str, Range | Choice]


def read_dimension(agent: type[adaq.Agent], name: str, written: Any, place: str) -> Range | Choice:
    """Read one entry of `[tune]`: a table with `low` and `high`, or a list of choices."""
    if isinstance(written, dict) and list(written) == ["choices"]:
        written = written["choices"]
    if not isinstance(written, dict):
        values = [
            coerce(agent, name, value, place) for value in values_of(agent, name, written, place)
        ]
        return Choice(tuple(dict.fromkeys(values)))
    return read_range(name, written, accepted(agent, name), place)


def grid_of(space: Space, trials: int, place: str) -> list[dict[str, Value]]:
    """List a grid's points. Ranges without a `size` get equal ones, chosen to fit `trials`."""
    fixed = math.prod(dimension.size or 1 for dimension in space.values())
    free = sum(dimension.size is None for dimension in space.values())
    if fixed * 2**free > MAX_GRID:
        raise InputError(f"a grid may have at most {MAX_GRID:,} points, got {fixed:,} ({place})")
    share = max(2, math.floor((trials / fixed) ** (1 / free) + 1e-9)) if free else 0
    axes = [dimension.grid(dimension.size or share) for dimension in space.values()]
    return [dict(zip(space, values, strict=True)) for values in itertools.product(*axes)]


class GridWalk:
    """Orders a grid's points so that each is the farthest from all earlier ones.

    A search that is cut short then still covers the space. Optuna's GridSampler cannot be used
    here: it works only inside `optimize`, and not with `ask` and `tell`.
    """

    def __init__(self, space: Space, points: Sequence[dict[str, Value]]) -> None:
        self._space, self._points = space, points
        self._positions = np.array([self._position(point) for point in points])
        self._distance = np.full(len(points), np.inf)

    def visit(self, point: Mapping[str, Any]) -> None:
        """Record that a point was tried, on this grid or on a coarser one."""
        distance = np.linalg.norm(self._positions - self._position(point), axis=1)
        np.minimum(self._distance, distance, out=self._distance)

    def next(self) -> dict[str, Value] | None:
        """The next point, or None when all were tried."""
        farthest = int(self._distance.argmax())
        return self._points[farthest] if self._distance[farthest] > 1e-10 else None

    def _position(self, point: Mapping[str, Any]) -> list[float]:
        return [dimension.position(point[name]) for name, dimension in self._space.items()]

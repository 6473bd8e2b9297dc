"""The values that a search may give to an agent's parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

import adaq
from adaq.errors import InputError
from sweeps.sweepfile.grid import values_of
from sweeps.sweepfile.values import accepted, build, coerce, shown, unknown_key

Value = int | float | str | bool | tuple[float, ...]
MAX_GRID = 100_000


class RangeTable(BaseModel):
    """A range as the sweep file gives it. `points` is how many values a grid search tries."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    low: float
    high: float
    log: bool = False
    step: float | None = Field(None, gt=0)
    points: int | None = Field(None, ge=1, le=MAX_GRID)


class Range(RangeTable):
    """A checked range of one parameter. With `whole`, it holds whole numbers only."""

    whole: bool

    @property
    def scale(self) -> str:
        """The kind of axis on which the report plots it."""
        return "log" if self.log else "linear"

    @property
    def size(self) -> int | None:
        """The number of grid points along this range, or None if the range does not fix it."""
        if self.low == self.high:
            return 1
        if self.step:
            return round((self.high - self.low) / self.step) + 1
        return self.points

    def grid(self, points: int) -> list[Value]:
        """Evenly spaced values, on the range's own scale."""
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, points)
        if self.whole:
            return list(dict.fromkeys(round(x) for x in spaced.tolist()))
        return [min(max(float(f"{x:.12g}"), self.low), self.high) for x in spaced]

    def position(self, value: Any) -> float:
        """Where a value lies, from 0 at `low` to 1 at `high`."""
        low, x, high = (math.log(v) if self.log else v for v in (self.low, value, self.high))
        return (x - low) / (high - low) if high > low else 0.0

    def at(self, position: float) -> Value:
        """The value of the range that is nearest to a position."""
        low, high = self.low, self.high
        x = low * (high / low) ** position if self.log else low + (high - low) * position
        if step := self.step or self.whole:
            x = low + round((x - low) / step) * step
        return round(x) if self.whole else min(max(float(f"{x:.12g}"), low), high)

    def __contains__(self, value: Any) -> bool:
        if not (isinstance(value, int | float) and self.low <= value <= self.high):
            return False
        return math.isclose(value, self.at(self.position(value)), abs_tol=1e-12)  # type: ignore[arg-type]

    def __str__(self) -> str:
        kind = "whole numbers " if self.whole else ""
        scale = " on a log scale" if self.log else ""
        step = f" in steps of {shown(self.step)}" if self.step else ""
        return f"{kind}from {shown(self.low)} to {shown(self.high)}{scale}{step}"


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
    for key in written:
        if key not in RangeTable.model_fields:
            raise unknown_key(key, list(RangeTable.model_fields), f"the range of {name}", place)
    interval = build(RangeTable, written, f"{place}, {name}")
    types = accepted(agent, name)
    whole = float not in types
    if whole and int not in types:
        raise InputError(f"{name} is not a number, so give it a list of choices ({place})")
    if fault := _fault(interval, whole):
        raise InputError(f"the range of {name} {fault} ({place})")
    high = interval.high
    if interval.step:  # Optuna wants the last step to land on `high`.
        steps = math.floor((high - interval.low) / interval.step + 1e-9)
        high = float(f"{interval.low + steps * interval.step:.15g}")
    return Range(**interval.model_dump() | {"high": high, "whole": whole})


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


def _fault(interval: RangeTable, whole: bool) -> str | None:
    """Say what is wrong with a range, in words that follow "the range of NAME"."""
    low, high, step = interval.low, interval.high, interval.step
    if low > high:
        return f"must have low at most high, got low = {shown(low)} and high = {shown(high)}"
    if interval.log and low <= 0:
        return f"is on a log scale, so low must be above 0, got {shown(low)}"
    if step and (interval.log or interval.points):
        return f"may have step or {'log' if interval.log else 'points'}, but not both"
    if not math.isfinite((high - low) / (step or 1)):
        return "is too wide"
    fractions = [x for x in (low, high, step or 1.0) if not float(x).is_integer()]
    if whole and fractions:
        return f"must be in whole numbers, got {shown(fractions[0])}"
    return None

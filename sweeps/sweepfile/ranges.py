"""A range of numbers, such as `{ low = 0.1, high = 10, log = true }`, for a grid or a search."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from adaq.errors import InputError
from sweeps.sweepfile.values import build, shown, unknown_key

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


def read_range(name: str, written: Mapping[str, Any], types: list[Any], place: str) -> Range:
    """Read the range of a parameter that takes these types."""
    for key in written:
        if key not in RangeTable.model_fields:
            raise unknown_key(key, list(RangeTable.model_fields), f"the range of {name}", place)
    interval = build(RangeTable, written, f"{place}, {name}")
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


def spelled_out(name: str, written: Any, types: list[Any], place: str) -> Any:
    """Replace a range by the list of its points. Return any other value as it is."""
    if not isinstance(written, dict):
        return written
    found = read_range(name, written, types, place)
    if found.size is None:
        raise InputError(
            f"the range of {name} needs points or step, such as points = 9 ({place}). "
            "A range to search belongs in [tune]."
        )
    if found.size > MAX_GRID:
        raise InputError(f"a range may have at most {MAX_GRID:,} points ({place}, {name})")
    return found.grid(found.size)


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

"""How regret scales: the power a in regret ∝ x^a, for a numeric parameter x such as the horizon."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import adaq
from adaq.errors import InputError, suggest
from analysis.answers.means import Mean, mean_of, weighted_sum
from analysis.answers.ranking import entrants
from analysis.config import is_number, names_of
from analysis.fitting.fits import Fit
from analysis.grouping import grouped
from analysis.selection import Column, parameter_columns

# A power fits unless a point is off its line by more than its own noise plus a tolerance. That is
# this much in log regret, or this share of the range of log regret, whichever is more.
TOLERANCE, SHARE_OF_RANGE = 0.05, 0.04


class Power(NamedTuple):
    """A slope on log axes, with its 95% interval, and whether the points lie on a line.

    Two points cannot show that, so `fits` is then None.
    """

    power: float
    low: float | None
    high: float | None
    fits: bool | None


class Scaling(NamedTuple):
    """The power of one parameter, of the "problem" or the "agent" `side`, with all else fixed.

    The names leave that parameter out. `fits` has a fit for each of its `values`, which ascend.
    """

    problem: str
    agent: str
    parameter: str
    side: str
    values: Sequence[float]
    fits: Sequence[Fit]
    found: Power


def power_of(log_means: Mapping[float, Mean]) -> Power:
    """Fit a line by least squares, to the log of the mean at each of two or more positive x.

    >>> found = power_of({x: mean_of({0: x**2, 1: 3 * x**2}, log=True) for x in (1, 2, 4)})
    >>> round(found.low, 6), round(found.high, 6), found.fits
    (2.0, 2.0, True)
    """
    middle = fmean(map(math.log, log_means))
    points = [(math.log(x) - middle, mean) for x, mean in log_means.items()]
    squares = sum(x * x for x, _ in points)
    slope = weighted_sum((x / squares, mean) for x, mean in points)
    level = weighted_sum((1 / len(points), mean) for _, mean in points)
    heights = [mean.value for _, mean in points]
    allowed = max(TOLERANCE, SHARE_OF_RANGE * (max(heights) - min(heights)))

    def is_off(x: float, mean: Mean) -> bool:
        if (excess := abs(mean.value - level.value - x * slope.value) - allowed) <= 0:
            return False
        residual = weighted_sum([(1, mean), (-1, level), (-x, slope)])
        return not residual.degrees or excess > residual.margin

    fits = not any(is_off(*point) for point in points) if len(points) > 2 else None
    return Power(slope.value, *slope.interval, fits)


def scalings(fits: Sequence[Fit], least: int = 2) -> list[Scaling]:
    """Fit each numeric parameter wherever it takes `least` or more positive values."""
    usable = [f for f in fits if f.rank and (f.regret or 0) > 0 and f.verdict != "wrong gap"]
    columns = parameter_columns([(fit.config.problem, fit.config.agent) for fit in usable])
    entrant = entrants(usable)
    lines = [
        (name, line)
        for name in columns
        for line in _lines(usable, columns, name, entrant)
        if len(line) >= least
    ]
    used = {fit.key: fit for _, line in lines for fit in line.values()}
    means = {key: mean_of(fit.finals("regret"), True, fit.exact) for key, fit in used.items()}
    found = []
    for name, same in grouped(lines, lambda pair: pair[0]).items():
        column, along = columns[name], [line for _, line in same]
        firsts = [next(iter(line.values())) for line in along]
        for line, first, own in zip(along, firsts, _names_without(firsts, column), strict=True):
            names = first.problem_name, own
            if column.side == "problem":
                names = own, entrant[first.config.agent_identity][1]
            power = power_of({x: means[fit.key] for x, fit in line.items()})
            found.append(Scaling(*names, name, column.side, [*line], [*line.values()], power))
    return found


def scalings_of(fits: Sequence[Fit], name: str) -> list[Scaling]:
    """Return the powers of one parameter. Raise InputError if it has none."""
    every = scalings(fits)
    if found := [each for each in every if each.parameter == name]:
        return found
    known = list(dict.fromkeys(each.parameter for each in every))
    hint = " For the power of K, see the exponents." if name == "episodes" else suggest(name, known)
    raise InputError(
        f"a power needs known regrets at two positive values of {name!r}, with all else fixed."
        f"{hint} Parameters that have them: {', '.join(known) or 'none'}."
    )


def _lines(
    fits: Sequence[Fit],
    columns: Mapping[str, Column],
    name: str,
    entrant: Mapping[str, tuple[str, str]],
) -> list[dict[float, Fit]]:
    """Group the fits that differ in one parameter alone. Each group is keyed by its values."""
    side, _, values = columns[name]
    rows = [row for row, x in enumerate(values) if is_number(x) and 0 < x < math.inf]
    if len({values[row] for row in rows}) < 2:
        return []
    others = [c.values for other, c in columns.items() if c.side == side and other != name]

    def the_rest(row: int) -> tuple[object, ...]:
        config = fits[row].config
        opposite = config.problem_identity if side == "agent" else entrant[config.agent_identity]
        code = getattr(config, side).get("kind"), config.facts.get(f"{side}_version")
        return opposite, config.episodes, code, repr([column[row] for column in others])

    lines = grouped(sorted(rows, key=values.__getitem__), the_rest).values()
    return [{values[row]: fits[row] for row in line} for line in lines]


def _names_without(fits: Sequence[Fit], column: Column) -> list[str]:
    """Name the problems or agents that have a parameter, and leave that parameter out."""
    side, key, _ = column
    distinct = {getattr(fit.config, f"{side}_identity"): fit.config for fit in fits}
    configs = [
        replace(config, **{side: {k: v for k, v in getattr(config, side).items() if k != key}})  # type: ignore[arg-type]
        for config in distinct.values()
    ]
    found = names_of(configs, side, adaq.problems() if side == "problem" else adaq.agents())
    names = dict(zip(distinct, found, strict=True))
    return [names[getattr(fit.config, f"{side}_identity")] for fit in fits]

"""Which parameter matters: an analysis of variance of log regret, within each problem.

A parameter's effect is the sum of squares that a linear model loses without it, less the part that
noise explains. The model has a term for each parameter and, if there are enough settings, for each
pair. A parameter's importance is its share of the effects.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from adaq.base.text import listed
from adaq.engine.jit import Floats
from analysis.answers.means import Mean, weighted_sum
from analysis.answers.ranking import Contest, Standing
from analysis.answers.settings import Setting
from analysis.config import is_number
from analysis.grouping import grouped
from analysis.studies import Study

# A numeric parameter gets a polynomial of at most this degree. In most grids, that fits any values.
_DEGREE_IN_GRID, _DEGREE_IN_SEARCH = 19, 2
_MOST_COLUMNS = 500  # A larger model is slow to fit, so it has no terms for pairs.
Parameters = Mapping[str, Any]


class Effect(NamedTuple):
    """One parameter's importance for one kind of agent, between `low` and `high`.

    `best` is its value in the best setting. `study` is a search's title, or empty for the grid.
    """

    agent: str
    parameter: str
    importance: float
    low: float | None
    high: float | None
    best: Any
    study: str = ""


class _Squares(NamedTuple):
    """A parameter's sum of squares, and the part of it that is noise."""

    total: Mean
    noise: float


def effects_in_grid(contests: Sequence[Contest], settings: Sequence[Setting]) -> Iterator[Effect]:
    """Yield the effects for each kind of agent. Reward counts only if no problem has ratios."""
    contests = [contest for contest in contests if contest.has_ratios] or contests
    blocks = [
        sorted(same, key=lambda standing: standing.fit.config.agent_identity)
        for contest in contests
        for same in grouped(
            contest.standings, lambda standing: _kind(standing.fit.config.agent)
        ).values()
        if len(same) > 1
    ]
    by_kind = grouped(blocks, lambda block: _kind(block[0].fit.config.agent))
    agents = (setting.fits[0].config.agent for setting in settings)
    for kind, (best, *_) in grouped(agents, _kind).items():
        own = by_kind.get(kind, [])
        distinct = {s.fit.config.agent_identity: s.fit.config.agent for b in own for s in b}
        # Problems with the same settings share one model.
        designs = grouped(own, lambda block: tuple(s.fit.config.agent_identity for s in block))
        firsts = ([s.fit.config.agent for s in same[0]] for same in designs.values())
        varying = {name for points in firsts for names in _factors(points) for name in names}
        factors = [names for names in _factors(list(distinct.values())) if names[0] in varying]
        parts = [_grid_squares(same, factors) for same in designs.values()]
        squares = [
            _Squares(weighted_sum((1, p.total) for p in each), sum(p.noise for p in each))
            for each in zip(*parts, strict=True)
        ]
        yield from _shares(kind, factors, squares, best)


def effects_in_study(study: Study) -> Iterator[Effect]:
    """Yield the effects in a search, if it has enough trials. What the model misses is noise."""
    scored = [(t.parameters, t.score) for t in study.trials if t.score is not None]
    points = [point for point, _ in scored]
    y = np.array([score for _, score in scored])
    factors = [[name] for same in _factors(points) for name in same]
    if not factors:
        return
    y = np.log(y) if y.min() > 0 and not study.maximize else y
    own = [_columns(points, name, _DEGREE_IN_SEARCH, study.scales.get(name)) for (name,) in factors]
    full, spaces = _spaces(own, len(y), len(y) // 2)
    spare = len(y) - full.shape[1]
    if spare < 2 and len(factors) > 1:
        return
    residuals = y - full @ (full.T @ y)
    errors = residuals / np.sqrt(np.maximum(1 - (full**2).sum(axis=1), 1e-9))
    squares = [
        _squares((space.T @ y)[None], (space.T * errors)[None], range(len(y)), spare)
        for space in spaces
    ]
    # As in Akaike's criterion, noise counts twice. Otherwise chance gives idle parameters a share.
    squares = [each._replace(noise=2 * each.noise) for each in squares]
    yield from _shares(study.agent or study.title, factors, squares, study.best, study.title)


def _kind(agent: Parameters) -> str:
    return str(agent.get("kind"))


def _factors(points: Sequence[Parameters]) -> list[list[str]]:
    """List the parameters that vary. Those that always change together form one factor."""

    def pattern(name: str) -> tuple[int, ...]:
        first: dict[str, int] = {}
        return tuple(first.setdefault(repr(point.get(name)), len(first)) for point in points)

    names = dict.fromkeys(name for point in points for name in point)
    return [same for levels, same in grouped(names, pattern).items() if any(levels)]


def _grid_squares(blocks: Sequence[Sequence[Standing]], factors: list[list[str]]) -> list[_Squares]:
    """Add up each factor's squares over some problems. A block has one problem's standings."""
    points = [standing.fit.config.agent for standing in blocks[0]]
    own = [_columns(points, name, _DEGREE_IN_GRID) for name, *_ in factors]
    _, spaces = _spaces(own, len(points), _MOST_COLUMNS)
    scores = [[standing.score for standing in block] for block in blocks]
    seeds = list(dict.fromkeys(seed for row in scores for score in row for seed in score.errors))
    y = np.array([[score.value for score in row] for row in scores])
    errors = np.array([[[s.errors.get(seed, 0) for seed in seeds] for s in row] for row in scores])
    degrees = min(score.degrees for row in scores for score in row)
    return [_squares(y @ space, space.T @ errors, seeds, degrees) for space in spaces]


def _squares(effects: Floats, errors: Floats, sources: Sequence[Any], degrees: float) -> _Squares:
    """`effects` is problems by coordinates, and `errors` has a further axis for their sources."""
    parts = 2 * np.einsum("pc,pcs->s", effects, errors)
    total = Mean(
        float((effects**2).sum()), dict(zip(sources, parts.tolist(), strict=True)), degrees
    )
    return _Squares(total, float((errors**2).sum()))


def _spaces(own: Sequence[Floats], rows: int, most_columns: int) -> tuple[Floats, list[Floats]]:
    """Return an orthonormal basis of the model, and one of the part that needs each factor.

    `own` has each factor's columns.
    """
    terms: dict[tuple[int, ...], Floats] = {(n,): columns for n, columns in enumerate(own)}
    pairs = list(combinations(range(len(own)), 2))
    size = sum(c.shape[1] for c in own) + sum(own[a].shape[1] * own[b].shape[1] for a, b in pairs)
    if size < min(most_columns, _MOST_COLUMNS):
        terms |= {
            (a, b): (own[a][:, :, None] * own[b][:, None]).reshape(rows, -1) for a, b in pairs
        }

    def basis(without: int | None) -> Floats:
        kept = (columns for term, columns in terms.items() if without not in term)
        return _orthonormal(np.column_stack([np.ones(rows), *kept]))

    full, rests = basis(None), map(basis, range(len(own)))
    return full, [_orthonormal(full - rest @ (rest.T @ full)) for rest in rests]


def _columns(
    points: Sequence[Parameters], name: str, degree: int, scale: str | None = None
) -> Floats:
    """Return the model's columns for one parameter. Without a scale, only its order is used."""
    values = [point.get(name) for point in points]
    if not all(map(is_number, values)):
        distinct, levels = np.unique([repr(value) for value in values], return_inverse=True)
        return np.eye(len(distinct))[levels, 1:]
    distinct, x = np.unique(np.array(values, float), return_inverse=True)
    if scale in ("linear", "log"):
        x = (np.log(distinct) if scale == "log" else distinct)[x]
    position = 2 * (x - x.min()) / (np.ptp(x) or 1) - 1
    return np.polynomial.legendre.legvander(position, min(degree, len(distinct) - 1))[:, 1:]


def _orthonormal(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-8])


def _shares(
    agent: str,
    factors: list[list[str]],
    squares: Sequence[_Squares],
    best: Parameters,
    study: str = "",
) -> Iterator[Effect]:
    """Yield each factor's share, largest first. The interval holds whatever the noise explains."""
    raw = np.array([each.total.value for each in squares]).round(18)
    real = np.maximum(raw - [each.noise for each in squares], 0)
    real = real if real.any() else raw
    shares, raw_shares = (sizes / (sizes.sum() or 1) for sizes in (real, raw))
    total = weighted_sum((1, each.total) for each in squares)
    for n in np.argsort(-shares, kind="stable").tolist():
        error = weighted_sum([(1, squares[n].total), (-raw_shares[n], total)])
        margin = error.margin / (real.sum() or 1)
        low = max(min(shares[n], raw_shares[n]) - margin, 0)
        high = min(max(shares[n], raw_shares[n]) + margin, 1)
        ends: tuple[Any, Any] = (float(low), float(high)) if margin < math.inf else (None, None)
        values = [best.get(name) for name in factors[n]]
        value = values if len(values) > 1 else values[0]
        yield Effect(agent, listed(factors[n]), float(shares[n]), *ends, value, study)

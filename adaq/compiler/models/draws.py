"""The methods of `rng`. Each calls the C function that NumPy's does, so the stream is the same."""

import math
from typing import Any

import numpy as np

from adaq.compiler.arrays import address_of, allocate
from adaq.compiler.foreign import draw
from adaq.compiler.models.scalars import whole
from adaq.compiler.models.shapes import common_shape, map_into
from adaq.compiler.registry import SCALAR, model, refuse, require, unrolled

Rng = np.random.Generator
_BAD = "rng is given a parameter outside its range"
_SLACK = 1e-8  # Just below NumPy's tolerance for the sum of probabilities.


def _sample(size: Any, cls: Any, one: Any, *parameters: Any) -> Any:
    """Call `one` on the parameters, or on each of their items."""
    if size is None and all_scalars(*parameters):
        return one(*unrolled(float, parameters))
    arrays = unrolled(lambda given: np.asarray(given, float), parameters)
    made = allocate(common_shape(*arrays) if size is None else size, np.dtype(cls))
    require(made.size > 0)
    map_into(made, lambda *items: one(*unrolled(float, items)), *arrays)
    return made.item() if size is None and made.ndim == 0 else made


def all_scalars(*values: Any) -> bool:
    return not values or (isinstance(values[0], SCALAR) and all_scalars(*values[1:]))


def _checked(rng: Any, name: str, cls: Any, allowed: Any, size: Any, *parameters: Any) -> Any:
    def one(*numbers: float) -> Any:
        require(allowed(*numbers), _BAD)
        return draw(rng, name, cls, *numbers)

    return _sample(size, cls, one, *parameters)


def _not_negative(x: float) -> bool:
    return math.copysign(1.0, x) > 0 or math.isnan(x)


def _positive(x: float, y: float = 1.0) -> bool:
    return x > 0 and y > 0


def _plain(method: str, name: str) -> None:
    model(getattr(Rng, method))(
        lambda rng, size=None: _checked(rng, name, float, lambda: True, size)
    )


def _shifted(name: str) -> None:
    @model(getattr(Rng, name))
    def sample(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _checked(rng, name, float, lambda _, spread: _not_negative(spread), size, loc, scale)


def _scaled(name: str) -> None:
    @model(getattr(Rng, name))
    def sample(rng: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return _checked(rng, name, float, _not_negative, size, scale)


def _shaped(name: str) -> None:
    """The one parameter is given by position, since NumPy has several names for it."""
    model(getattr(Rng, name))(
        lambda rng, a, /, size=None: _checked(rng, name, float, _positive, size, a)
    )


_plain("random", "standard_uniform")
for _name in ("standard_normal", "standard_exponential", "standard_cauchy"):
    _plain(_name, _name)
for _name in ("normal", "lognormal", "laplace", "logistic", "gumbel"):
    _shifted(_name)
for _name in ("exponential", "rayleigh"):
    _scaled(_name)
for _name in ("standard_gamma", "standard_t", "chisquare", "pareto", "power", "weibull"):
    _shaped(_name)


@model(Rng.beta)
def _beta(rng: Any, a: Any, b: Any, size: Any = None) -> Any:
    return _checked(rng, "beta", float, _positive, size, a, b)


@model(Rng.gamma)
def _gamma(rng: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    allowed = lambda k, theta: _not_negative(k) and _not_negative(theta)  # noqa: E731
    return _checked(rng, "gamma", float, allowed, size, shape, scale)


@model(Rng.triangular)
def _triangular(rng: Any, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
    allowed = lambda a, b, c: a <= b <= c and a < c  # noqa: E731
    return _checked(rng, "triangular", float, allowed, size, left, mode, right)


@model(Rng.negative_binomial)
def _negative_binomial(rng: Any, n: Any, p: Any, size: Any = None) -> Any:
    allowed = lambda count, chance: 1e-6 < count < 1e9 and 1e-6 < chance <= 1  # noqa: E731
    return _checked(rng, "negative_binomial", int, allowed, size, n, p)


@model(Rng.poisson)
def _poisson(rng: Any, lam: Any = 1.0, size: Any = None) -> Any:
    return _checked(rng, "poisson", int, lambda mean: 0 <= mean < 1e18, size, lam)


@model(Rng.geometric)
def _geometric(rng: Any, p: Any, size: Any = None) -> Any:
    return _checked(rng, "geometric", int, lambda chance: 0 < chance <= 1, size, p)


@model(Rng.uniform)
def _uniform(rng: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    def one(start: float, end: float) -> Any:
        require(0 <= end - start < math.inf and _not_negative(end - start), _BAD)
        return draw(rng, "uniform", float, start, end - start)

    return _sample(size, float, one, low, high)


@model(Rng.binomial)
def _binomial(rng: Any, n: Any, p: Any, size: Any = None) -> Any:
    if np.asarray(n).dtype.kind != "i":
        refuse()
    scratch = np.zeros(24)  # NumPy's `binomial_t`.

    def one(count: float, chance: float) -> Any:
        require(0 <= count < 2.0**53 and 0 <= chance <= 1, _BAD)
        return draw(rng, "binomial", int, chance, int(count), address_of(scratch))

    return _sample(size, int, one, n, p)


@model(Rng.multinomial)
def _multinomial(rng: Any, n: Any, pvals: Any) -> Any:
    chances, scratch = np.array(pvals, float), np.zeros(24)
    if chances.ndim != 1:
        refuse()
    require(n >= 0 and chances.min() >= 0 and chances.max() <= 1, _BAD)
    require(chances[:-1].sum() <= 1 + 1e-13, _BAD)
    counts = np.zeros(len(chances), int)
    given = address_of(counts), address_of(chances), len(chances), address_of(scratch)
    draw(rng, "multinomial", int, whole(n), *given)
    return counts


@model(Rng.integers)
def _integers(
    rng: Any, low: Any, high: Any = None, size: Any = None, *, endpoint: Any = False
) -> Any:
    low, high = (0, whole(low)) if high is None else (whole(low), whole(high))
    span = high - low - (not endpoint)
    require(span >= 0, _BAD)

    def one() -> Any:
        return np.int64(draw(rng, "bounded_uint64", int, low, span, 0, False))

    return _sample(size, int, one)


@model(Rng.dirichlet)
def _dirichlet(rng: Any, alpha: Any, size: Any = None) -> Any:
    alpha = np.asarray(alpha, float)
    if alpha.ndim != 1:
        refuse()
    if size is not None:
        return np.array([rng.dirichlet(alpha) for _ in range(size)])
    require(alpha.min() > 0, _BAD)
    if alpha.max() >= 0.1:
        gammas = rng.standard_gamma(alpha)
        return gammas * (1.0 / sum(gammas))
    # Gammas of such small shapes may all be 0, so NumPy uses stick-breaking instead.
    made, rest, left = np.empty(len(alpha)), np.cumsum(alpha[::-1])[::-1], 1.0
    for i in range(len(alpha) - 1):
        share = rng.beta(alpha[i], rest[i + 1])
        made[i], left = left * share, left * (1.0 - share)
    made[-1] = left
    return made


@model(Rng.choice)
def _choice(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    if replace is not True:
        refuse("rng.choice is compiled only with replacement")
    items: Any = a if isinstance(a, int | np.integer) else np.asarray(a)
    count = len(items) if np.ndim(items) else whole(items)
    if p is None:
        at = rng.integers(count, size=size)
    else:
        chances = np.asarray(p, float)
        if chances.ndim != 1:
            refuse()
        below = np.cumsum(chances)
        require(len(below) == count and chances.min() >= 0 and abs(below[-1] - 1) < _SLACK, _BAD)
        at = np.searchsorted(below / below[-1], rng.random(size), "right")
    if np.ndim(items):
        return np.array(items[at]) if items.ndim > 1 else items[at]
    return int(at) if size is None else at


@model(Rng.shuffle, on=[Rng, (list, np.ndarray)])
def _shuffle(rng: Any, x: Any) -> None:
    if isinstance(x, np.ndarray) and x.ndim != 1:
        refuse()
    for i in range(len(x) - 1, 0, -1):
        j = draw(rng, "interval", int, i)
        x[i], x[j] = x[j], x[i]


@model(Rng.permutation)
def _permutation(rng: Any, x: Any) -> Any:
    order = np.arange(x if isinstance(x, int | np.integer) else len(x))
    rng.shuffle(order)
    return order if isinstance(x, int | np.integer) else np.asarray(x)[order]

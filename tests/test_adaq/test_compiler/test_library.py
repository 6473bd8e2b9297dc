"""Each function that is compiled gives Python's result or error, on ordinary and extreme values."""

import math
import operator
import re

import numba
import numpy as np
import pytest

from adaq.compiler.registry import MODELS
from tests.test_adaq.test_compiler.support import compare

INF, NAN = math.inf, math.nan


def wholes():
    return [0, 1, -1, 2, -3, 7, 64, 2**31, 2**53 + 1, 2**63 - 1, -(2**63)]


def reals():
    return [0.0, -0.0, 0.35, 2.5, -1.5, 2.0, 0.5, 1e-320, 710.0, 2.0**53, 1e308, INF, -INF, NAN]


def pythons():
    return [True, False, *wholes(), *reals()]


def scalars():
    numpys = [*map(np.int64, (0, -3, 5, 2**63 - 1)), *map(np.float64, (0, -1.5, 0.3, 1e308, NAN))]
    return [*pythons(), np.True_, np.False_, *numpys]


def narrow():
    return [np.float32(0.1), np.float32(3e38), np.uint8(200), np.uint8(0), np.int32(-(2**31))]


def few():
    return [0, 3, -2, 300, 0.1, 2.0, 0.5, -1.0]


def small():
    return [0, 1, -1, 2, 5, -7]


def modest():
    return [True, 0, 2, -3, 70, 0.0, 0.5, -1.5, 1e308, INF, NAN, np.int64(-1), np.float64(-0.3)]


def _random(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def vectors():
    extreme = np.array([0.0, -0.0, INF, 1e308, -INF]), np.array([1.0, NAN, 3.0, NAN, 0.0])
    strided = _random(5, 3)[:, 1], _random(5)[::-1], np.round(_random(40))
    return [_random(5), _random(1), _random(150), np.zeros(5), np.zeros(0), *extreme, *strided]


def counts():
    return [np.array([3, 0, 1, 1, 2]), np.array([2**62, -1, 5, 0, -(2**63)]), np.array([4])]


def masks():
    return [np.array([True, False, True, True, False]), np.zeros(5, bool), np.ones(3, bool)]


def any_vectors():
    return [*vectors(), *counts(), *masks()]


def narrow_vectors():
    return [_random(20).astype(np.float32), np.arange(20, dtype=np.uint8) * 12]


def matrices():
    square = _random(5, 5)
    others = _random(12, 11), _random(11, 12).T, _random(9, 1), _random(12, 20)[:, 1:12], np.eye(5)
    return [square, square.T, square @ square.T, square[::-1], np.ones((5, 5)), *others]


def cubes():
    return [_random(3, 9, 5), _random(5, 5, 5), _random(5, 5, 5).transpose(1, 0, 2)]


def lists():
    tenths = [0.1] * 10, [1e16, 1.0, -1e16, 3], [0.1, np.float64(0.2), 0.3, 0.7]
    return [[3, 1, 2, 1], [0.5, 2, -1.5, 2.0], [], [0, 0.0, True], [1.0, NAN, 0.0], *tenths]


def tuples():
    return [(3, 1, 2), (1, 0.5, 1.0), (0.5, 2, NAN), tuple(range(12))]


def chances():
    return [np.array([0.2, 0.0, 0.8]), np.array([0.5, 0.6, -0.1]), np.full(3, 0.05), np.ones(3)]


BINARY = [
    "+",
    "-",
    "*",
    "/",
    "//",
    "%",
    "&",
    "|",
    "^",
    "<<",
    ">>",
    "<",
    "<=",
    "==",
    "!=",
    ">",
    ">=",
    "**",
]
ONE = [f.__name__ for f in MODELS if getattr(f, "__module__", "") == "math" and f is not math.prod]
TWO = [
    "atan2",
    "comb",
    "copysign",
    "fmod",
    "gcd",
    "hypot",
    "isclose",
    "lcm",
    "ldexp",
    "log",
    "nextafter",
    "perm",
    "pow",
]
UFUNCS = [each for each in MODELS if isinstance(each, np.ufunc) and each is not np.matmul]


def cases(text, *makers):
    return [(line.strip(), makers) for line in text.strip().splitlines()]


CASES = [
    *[(f"a {sign} b", (scalars, scalars)) for sign in BINARY if sign not in ("**", "<<")],
    ("a ** b", (scalars, modest)),
    ("a << b", (scalars, modest)),
    *[(f"a {sign} b, b {sign} a", (narrow, few)) for sign in ["+", "*", "/", "//", "<", "**"]],
    *[(f"a {sign} b", (any_vectors, any_vectors)) for sign in ["+", "/", "<"]],
    *[
        (f"a {sign} b, b {sign} a", (vectors, few))
        for sign in ["-", "*", "//", "%", "**", "==", ">="]
    ],
    *[(f"a {sign} b", (narrow_vectors, few)) for sign in ["+", "/", "**", "!="]],
    *[(f"a {sign} b", (counts, small)) for sign in ["&", "|", "^", "<<", ">>", "**", "<=", ">"]],
    *[
        (f"a {sign}= b;;a", (counts, few))
        for sign in ["+", "-", "*", "//", "%", "&", "|", "^", "<<", ">>", "**"]
    ],
    *[
        (f"math.{name}(a)", (modest if name == "factorial" else scalars,))
        for name in ONE
        if name not in TWO
    ],
    *[(f"math.{name}(a, b)", (modest, modest)) for name in TWO],
    *[(f"np.{u.__name__}(a)", (lambda: [*vectors(), *counts()],)) for u in UFUNCS if u.nin == 1],
    *[
        (f"np.{u.__name__}(a, a[::-1])", (lambda: [*vectors(), *counts()],))
        for u in UFUNCS
        if u.nin == 2
    ],
    *cases(
        """
        -a
        +a, abs(a), not a, bool(a), float(a), a is None, a is True, a == None, a != "text"
        ~a
        int(a)
        round(a), np.round(a)
        math.log(a)
        np.sqrt(a), np.exp(a), np.log(a), np.isnan(a)
        np.float64(a), np.bool_(a), np.float32(a), isinstance(a, float), type(a) is int
        np.int64(a)
        np.int8(a), np.int16(a), np.int32(a)
        np.uint8(a), np.uint16(a), np.uint32(a), np.uint64(a)
        np.clip(a, 0, 1), np.maximum(a, 0.5), np.where(a > 1, a, 0)
        a.bit_length()
        x = np.zeros(2, int);;x[0] = a;;x
        x = np.zeros(2, np.float32);;x[:] = a;;x
        np.array([a, 1]), np.full(2, a), np.size(a), np.ndim(a), np.shape(a), np.atleast_1d(a)
        """,
        scalars,
    ),
    *cases(
        """
        divmod(a, b), pow(a, b)
        min(a, b), max(a, b), a and b, a or b, float(a > b), a < b < 3
        (a > 0) + (b > 0), (a > 0) * (b > 0)
        a /= b;;a
        np.isclose(a, b), np.allclose(a, b)
        """,
        modest,
        modest,
    ),
    ("round(a, b)", (scalars, small)),
    *cases(
        """
        len(a), bool(a), list(a), tuple(a), any(a), all(a), sum(a), sum(a, 0.5), math.prod(a)
        max(a), min(a), max(a, key=abs), min(a, key=lambda x: -x), max(0, 1, a[0])
        max(a, default=None), sum(x * x for x in a if x > 0), any(x > 1 for x in a)
        any(rng.random() < x for x in a), max(rng.random() for _ in a)
        sorted(a), sorted(a, key=lambda x: x > 1, reverse=True)
        1 in a, 0.5 not in a, a.count(1), a[0] in {1, 3}
        a.index(2)
        a + a[:1], a[:2] * 2, a == a[::-1], a < a[::-1], a != a[:]
        list(enumerate(a[:3], 1)), [x - y for x, y in zip(a, reversed(a))], list(map(abs, a))
        x, y, z = a;;x, y, z
        z = zip(a, a);;len(list(z)), len(list(z))
        np.array(a), np.argmax(a), np.mean(a), np.asarray(a, float)
        max((x, -i) for i, x in enumerate(a)), Pair(a[0], a[1]).high
        """,
        lambda: [*lists(), *tuples()],
    ),
    *cases(
        """
        a[b], a[b:], a[:b]
        a[::b]
        x = a.copy();;x.insert(b, 0.5);;x.append(x.pop(b));;x.extend(x[:2]);;x += (1, 2);;x
        x = a[:];;x.remove(b);;x.reverse();;x.sort();;x
        a[b] += 0.5;;a[0] = None;;a[b]
        a[1:3] = b, 1 // b;;a
        a.sort(reverse=True);;x = a[:];;x.clear();;a, x
        x = [a[:2]] * 2;;x[0][0] = b;;x, b * [1]
        """,
        lists,
        small,
    ),
    *cases(
        """
        list(range(a, b)), len(range(a)), list(reversed(range(a))), a in range(b)
        list(range(a, 9, b)), range(a, 9, b)[-1], range(a, b).stop
        np.arange(a, 9, b), np.arange(a / 3, 2.5, b / 7), np.arange(a)
        np.arange(a, 3.5, dtype=float)
        np.linspace(a, b / 3, 7), np.linspace(a, b, b, endpoint=False)
        np.zeros((a, b)), np.ones(a, dtype=int), np.eye(a), np.identity(b), np.empty(a).shape
        np.unravel_index(a, (b, 3)), list(np.ndindex(a % 3, b)), np.eye(a, b)
        """,
        small,
        small,
    ),
    *cases(
        """
        a.sum(), np.sum(a), a.prod(), a.any(), np.all(a), a.mean(), np.count_nonzero(a)
        a.max(), np.min(a), np.amax(a), np.amin(a), a.argmax(), np.argmin(a)
        a.var(), np.std(a, ddof=1), a.cumsum(), np.cumprod(a), np.average(a)
        np.sort(a), np.argsort(a), a.argsort(kind="stable")
        np.flatnonzero(a), np.nonzero(a), np.where(a), np.where(a > 0, a, -1)
        a.copy(), np.copy(a), a.astype(float), np.flip(a), np.zeros_like(a), np.ones_like(a)
        np.full_like(a, 2), np.empty_like(a).shape, len(a), a.size, a.ndim, a.dtype, a[:3].tolist()
        ~a
        -a, +a, abs(a), 0 in a
        bool(a)
        a @ a, np.dot(a, a[::-1]), np.linalg.norm(a), np.outer(a[:4], a[:3]), np.matmul(a, a)
        np.linalg.norm(a, 1), np.linalg.norm(a, np.inf), np.ptp(a)
        np.nanmax(a), np.nanmin(a), np.nanargmax(a), np.nanargmin(a), np.nansum(a)
        np.nanmean(a), a.sum(dtype=float), np.isscalar(a), np.ascontiguousarray(a)
        np.median(a), np.quantile(a, 0.3), np.percentile(a, 90), np.quantile(a, 1.0)
        np.round(a, 2), np.around(a), np.nan_to_num(a), np.average(a, weights=a * a)
        np.clip(a, -0.5, 1), a.clip(0, None), max(a), sum(a), [x for x in a[:3]]
        a[a > 0], a[[0, -1]], a[np.array([[0], [1]])], a.take(1), a[None], a[..., 0]
        np.searchsorted(np.sort(a), 0), np.digitize(a, [-1, 0, 1]), a.searchsorted(a, side="right")
        a[1:] = a[:-1];;a
        a[a > 0] = 1;;a[[0, 0]] += a[:2];;a
        a.sort();;a[:2].fill(1);;np.maximum(a, a[::-1], out=a)
        a /= a.sum();;a
        a[:1].item(), a[0].item(), a[0].astype(float), int(a[:1].reshape(()))
        """,
        any_vectors,
    ),
    *cases(
        """
        a.sum(), a.mean(), a.std(), a.max(), a.cumsum(), a @ a, np.exp(a / 100), np.sort(a)
        a[0] += 100;;a *= 2;;a
        """,
        narrow_vectors,
    ),
    *cases(
        """
        a.sum(), a.sum(0), a.sum(axis=-1, keepdims=True), a.mean(axis=1), a.std(axis=0)
        a.max(axis=1), a.argmax(), a.argmin(axis=0), (a > 0).sum(axis=0), (a * 2).sum()
        a.cumsum(axis=1), np.sort(a, axis=0), np.argsort(a), np.exp(a - a[0]).sum(1)
        a[1], a[1, -1], a[:, 0], a[1:, ::2], a[a > 0], a[[0, 1], [0, 0]], a[:, [0, -1]], a[1, [0]]
        np.flip(a), np.flip(a, 1), np.count_nonzero(a > 0, axis=0), rng.permutation(a)
        a.T, a.ravel(), a.flatten(), np.swapaxes(a, 0, 1), np.expand_dims(a[0], 1)
        a.reshape(-1, 1), np.reshape(a, (1, -1)), np.transpose(a), np.moveaxis(a, 0, -1)
        a @ a[0].T, np.nonzero(a > 1)
        a[0] = a[1];;a[:, [0]] *= 2;;a[a < 0] = 0;;a
        """,
        lambda: [*matrices(), *cubes()],
    ),
    ("a[b, :2] = a[:2, 1];;a", (lambda: [_random(3, 3), _random(4, 5)], lambda: [0, 1, 2])),
    ("a ** 2, np.float64(a) ** 2", (lambda: _random(3000).tolist(),)),
    ("a[[0, 1], :, [1, 2]], a[:, [1, 2], [0, 1]], a[0, :, [1, 2]]", (cubes,)),
    *cases(
        """
        a @ a.T, a.T @ a, a[:, 0] @ a, a.dot(a[0]), np.dot(a.T, a), np.dot(a[:, 0], a), a.trace()
        np.linalg.inv(a), np.linalg.solve(a, a[0]), np.linalg.solve(a, a)
        np.linalg.det(a), tuple(np.linalg.slogdet(a)), np.linalg.eigvalsh(a), np.linalg.eigh(a)[1]
        np.linalg.cholesky(a)
        np.linalg.norm(a), np.linalg.norm(a, axis=1)
        np.fill_diagonal(a, 1);;a
        np.diag(a), np.tril(a), np.triu(a), np.argwhere(a > 1)
        """,
        matrices,
    ),
    *cases(
        """
        np.append(a, b), np.concatenate((a, b)), np.hstack((a, b)), np.array_equal(a, b)
        np.vstack((a, b)), np.stack((a, b), axis=1), np.column_stack((a, b))
        np.diff(a), np.roll(a, 2), np.repeat(a, 2), np.unique(a), np.isin(a, b)
        np.delete(a, 3), np.ediff1d(a), np.extract(a > 0, b), np.resize(a, 7)
        np.tri(len(a) % 4), np.kron(a[:3], b[:3])
        np.interp(a, np.sort(b), b)
        """,
        vectors,
        vectors,
    ),
    ("np.bincount(a % 7 - b), np.bincount(a % 3, minlength=5)", (counts, lambda: [0, 1])),
    *cases(
        """
        rng.normal(a, b), rng.normal(a, b, 3), rng.lognormal(a, b), rng.laplace(a, b)
        rng.logistic(a, b), rng.gumbel(a, b), rng.gamma(a, b), rng.exponential(b), rng.rayleigh(a)
        rng.beta(a, b), rng.standard_gamma(a), rng.standard_t(a), rng.chisquare(b)
        rng.pareto(a), rng.power(a), rng.weibull(b)
        rng.uniform(a, b), rng.uniform(a, b, size=(2, 2))
        rng.triangular(a, b, 100), rng.negative_binomial(a, b)
        rng.binomial(a, b), rng.binomial(a, b, 4)
        rng.integers(a, b), rng.integers(b), rng.integers(a, b, size=5, endpoint=True)
        """,
        modest,
        modest,
    ),
    *[(f"rng.{name}(a)", (modest,)) for name in ("poisson", "geometric", "choice", "permutation")],
    ("rng.integers(a), rng.integers(-5, a, 3), rng.random()", (wholes,)),
    *cases(
        """
        rng.random(a), rng.standard_normal(a), rng.standard_exponential(), rng.standard_cauchy()
        rng.choice(7, a), rng.choice([0.5, 1], size=a), rng.choice(range(a)), rng.choice(np.eye(a))
        """,
        small,
    ),
    *cases(
        """
        rng.beta(a + 1, 2), rng.normal(a, 1 / np.sqrt(a)), rng.poisson(a), rng.binomial(3, a)
        rng.beta(a, a)
        rng.dirichlet(a), rng.dirichlet(a, 2)
        rng.choice(3, p=a), rng.choice((5, 6, 7), 4, p=list(a)), rng.multinomial(9, a)
        x = list(a);;rng.shuffle(x);;rng.shuffle(a);;x, a, rng.permutation(a)
        """,
        chances,
    ),
]
if hasattr(np.linalg._umath_linalg, "svd_s"):
    CASES.append(("np.linalg.pinv(a)", (matrices,)))


def marked(text, makers):
    """Numba takes long over its versions of some functions. Other cases call it the same way."""
    slow = text.startswith(("np.diff(", "np.diag(", "np.delete("))
    return pytest.param(text, makers, id=text, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(("text", "makers"), [marked(*case) for case in CASES])
def test_an_expression_gives_what_python_gives(text, makers):
    compare(text, *makers)


def test_every_function_that_is_compiled_has_a_case():
    words = set(re.findall(r"\w+", " ".join(text for text, _ in CASES)))
    # Python's operators are written as signs, and `test_classes.py` has what works on objects.
    elsewhere = {"getattr", "hasattr", "setattr", "super", "print", "indices", "strides", "pinv"}
    names = {each.__name__ for each in MODELS if each not in vars(operator).values()}
    known = words | elsewhere | {"bool", "float", "int", "in_machine_code"}
    assert {name for name in names if not name.startswith("__")} - known == set()


@numba.njit
def scale(values, factor):
    for i in range(len(values)):
        values[i] *= factor
    return values.sum(), values + 1


@numba.njit
def wrapping(x):
    return x * x


def test_a_helper_that_numba_compiles_is_called_as_it_is_and_its_writes_are_undone():
    text = "x = scale(a, 0.5);;(x, wrapping(b), 1 // b)"
    compare(text, vectors, wholes, scale=scale, wrapping=wrapping)

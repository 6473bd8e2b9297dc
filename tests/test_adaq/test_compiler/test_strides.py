"""Ufuncs give NumPy's bits for every layout of their operands, by which NumPy chooses its loops."""

import re

import numpy as np
import pytest

from tests.test_adaq.test_compiler.support import compare
from tests.test_adaq.test_compiler.test_library import UFUNCS

# `power` has shortcuts for a constant exponent of -1, 0, 0.5, 1 or 2. Zeros have two signs.
SPECIAL = [2.0, 0.5, -1.0, 1.0, 0.0, -0.0, np.nan]


def views(shape, count, seed, dtype=float):
    """Return a maker of arrays that broadcast to `shape`, with strides of every sign and order."""

    def one(rng):
        lengths = [n if rng.random() < 0.75 else 1 for n in shape]
        order = rng.permutation(len(shape)) if len(shape) < 3 else np.arange(3)
        steps = rng.choice([1, 1, -1, -1, 2, -3], len(shape))
        values = 3 * rng.random([lengths[i] * abs(steps[i]) for i in order])
        special = rng.random(values.shape) < rng.choice([0, 0.3, 1])
        values[special] = rng.choice(SPECIAL[: 7 if dtype is not int else 6], special.sum())
        whole = values.astype(dtype).transpose(np.argsort(order))
        return whole[tuple(slice(None, None, step) for step in steps)]

    return lambda: [one(np.random.default_rng([seed, i])) for i in range(count)]


def check(text, shape, count=8, dtype=float):
    others = [views(shape, count, 1)] if re.search(r"\bb\b", text) else []
    compare(text, views(shape, count, 0, dtype), *others)


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("np.exp(a[:, ::-1]), a ** b[:, :1], a ** b[0], np.fmax(a, b), np.isfinite(a)", (5, 19)),
        ("np.log(a), a ** b, np.clip(a, b, 1), np.clip(a, -0.0, 0.0)", (37,)),
        (
            "x = np.ones(37)[::-1];;np.exp(a, out=x);;x[:] += 1;;x **= b;;x, np.exp(x[1:], x[:-1])",
            (37,),
        ),
    ],
)
def test_the_layout_of_an_array_changes_no_bit(text, shape):
    check(text, shape)


def test_a_result_that_numpy_wrote_is_undone_before_python_makes_the_call():
    compare("np.exp(a, out=a);;a, 1 // b", views((9,), 3, 0), lambda: [1, 0])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [float, np.float32, int])
@pytest.mark.parametrize("shape", [(37,), (5, 19), (3, 200), (150, 2), (3, 4, 9)])
def test_every_ufunc_in_every_layout(shape, dtype):
    for ufunc in UFUNCS:
        if any(types.startswith("d") for types in ufunc.types):
            check(f"np.{ufunc.__name__}({'a, b' if ufunc.nin == 2 else 'a'})", shape, 12, dtype)
    check("np.clip(a, b, 1), np.clip(a, -0.0, 0.0), a ** 0.3, 2 ** a, a ** 2", shape, 12, dtype)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(37,), (5, 19), (3, 200), (150, 2), (3, 4, 9)])
def test_reductions_in_every_layout(shape):
    check(
        "a.sum(), a.sum(0), a.sum(-1), a.prod(), a.prod(0), a.mean(-1), a.std(), a.max(0)",
        shape,
        30,
    )

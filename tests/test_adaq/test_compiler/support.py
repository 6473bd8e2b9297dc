"""Compiles one expression, and compares it with Python on many values, to the last bit and type."""

import ast
import itertools
import math
import warnings
from collections import namedtuple

import numpy as np

import adaq
from adaq.compiler.runner import Runner
from adaq.compiler.runner import Server as Base
from adaq.engine.kernel import raising
from adaq.usercode.checks.guard import Guard

Pair = namedtuple("Pair", "low high")
ROOM = 700
DTYPES = bool, np.uint8, np.int32, np.int64, np.float32, np.float64
# A list that meets a new type makes the compiler start again, so the results' list has these.
USUAL = [None, False, 0, 0.0, list, tuple, (), (0,), (0, 0), (0, 0, 0)]
USUAL += [each for dtype in map(np.dtype, DTYPES) for each in (dtype, dtype.type(0))]


class Server(Base):
    """Calls a function on one item of each pool, and lists all that is in the result."""

    def __init__(self, pools):
        self.a, self.b, self.c = (*pools, [None], [None])[:3]
        self.picks, self.rng = np.zeros(3, int), np.random.Generator(np.random.SFC64(0))
        self.items, self.flat, self.used = USUAL * 2, np.zeros(ROOM), np.zeros(2, int)

    def put(self, x):
        self.items[self.used[0]] = x
        self.used[0] += 1

    def write(self, x):
        if isinstance(x, np.ndarray):
            self.put(x.dtype)
            self.put(x.shape)
            self.flat[self.used[1] : self.used[1] + x.size] = x.ravel()
            self.used[1] += x.size
        elif isinstance(x, (list, tuple)):
            self.put(type(x))
            for item in x:
                self.write(item)
        else:
            self.put(x)

    def serve(self, operation):
        a, b, c = self.a[self.picks[0]], self.b[self.picks[1]], self.c[self.picks[2]]
        self.function(a, b, c, self.rng, self.write, operation)


def in_python(problem, agent, episodes):
    """Return the rows that the same classes give with `compiled = False`."""
    models = [
        each if each._built_in() else type("Plain", (type(each),), {"compiled": False})()
        for each in (problem, agent)
    ]
    run = adaq.Run(*models, episodes)
    assert not Guard(run, episodes).runners
    run.advance()
    return run.curve()


def exactly(x):
    """Return what is equal only for the same types and bits. All NaNs are alike."""
    if isinstance(x, np.ndarray):
        return x.dtype, x.shape, repr(x.tolist())
    return [exactly(item) for item in x] if isinstance(x, list) else (type(x), repr(x))


def function_of(text):
    """Lines are parted by `;;`. The last lists expressions, of which each call works out one."""
    *lines, last = text.split(";;")
    results = [ast.unparse(each) for each in ast.parse(f"({last},)", mode="eval").body.elts]
    lines += [f"if part == {i}: write({result})" for i, result in enumerate(results)]
    scope = {"np": np, "math": math, "Pair": Pair, "__name__": "expression"}
    source = "\n    ".join(["def function(a, b, c, rng, write, part):", *lines])
    exec(compile(source, "<expression>", "exec"), scope)
    return scope, results


def compare(text, *makers, **names):
    """Each maker returns a list of values, for `a`, `b` and `c` in turn."""
    scope, results = function_of(text)
    scope.update(names)
    cls = type("Case", (Server,), {"function": staticmethod(scope["function"])})
    fast, slow = (cls([make() for make in makers]) for _ in range(2))
    runner = Runner(fast, cls)
    assert runner.why_slow == [], runner.why_slow
    fast.items[:] = [None] * len(fast.items)  # That is quicker to copy back.
    runner.reload()
    for part, result in enumerate(results):
        compiled = failed = 0
        cases = list(itertools.product(*(range(len(pool)) for pool in (fast.a, fast.b, fast.c))))
        for picks in cases:
            given = [pool[i] for pool, i in zip((slow.a, slow.b, slow.c), picks, strict=True)]
            if runner.image is None:
                runner.reload()
            image, changes = runner.image, ";;" in text
            expected = outcome(slow, slow.serve, part, picks, changes)
            got = outcome(fast, runner, part, picks, changes)
            assert got == expected, f"{result} with {given}"
            compiled += runner.image is image
            failed += "Error" in expected[0][0][1]
        assert compiled or failed == len(cases), f"Python had to work out every {result}"


def outcome(server, call, part, picks, changes):
    server.picks[:], server.used[:] = picks, 0
    try:
        with warnings.catch_warnings(action="ignore"), raising():
            call(part)
        error = None
    except Exception as raised:
        error = raised
    getattr(call, "copy_back", int)()
    result = [repr(error), server.items[: server.used[0]], server.flat[: server.used[1]]]
    pools = [server.a, server.b, server.c] * changes
    return exactly([result, server.rng.bit_generator.state, pools])

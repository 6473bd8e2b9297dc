"""Versions and checks behave alike under every Python. CI runs this file on 3.14 too."""

import ast
import itertools
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import cloudpickle
import pytest

import adaq
from adaq.usercode.source.bytecode import uses
from adaq.usercode.source.live_reach import LiveReach
from adaq.usercode.source.meaning import meaning

CELL = """
import dataclasses, enum, functools, typing
import adaq

T = typing.TypeVar("T")

@dataclasses.dataclass
class Rates:
    first: float = 0.5
    later: list[float] = dataclasses.field(default_factory=list)

class Pair(typing.NamedTuple):
    low: float = 0.125

class Mode(enum.Enum):
    FAST: int = 1

class Box(typing.Generic[T]):
    item: T
    size: int = 3

class Options(typing.TypedDict):
    width: float

def logged(function: typing.Callable) -> typing.Callable:
    @functools.wraps(function)
    def call(x: float) -> float:
        return function(x)
    return call

@logged
def half(x: float) -> float:
    return x / 2

class Mine(adaq.Adaptive):
    floor: float = 2.0
    calls: typing.ClassVar[list[int]] = []

    def confidence(self, cell: "Cell") -> float:
        def scaled(x: float) -> float:
            return x * Rates().first * Pair().low * Mode.FAST.value * Box[int]().size
        self.calls.append(1)
        return half(scaled(self.floor)) * Options(width=1)["width"] * newer()
"""
if sys.version_info >= (3, 12):
    CELL += """
type Row = list[float]

class Stack[V]:
    type Items = list[V]
    top: V
    def first[W](self, other: W) -> Row: return [1.0]

def newer[V]() -> V: return Stack[Row]().first(Stack.Items)[0]
"""
else:
    CELL += "def newer(): return 1.0"


def run(cell):
    cells = {"__name__": "__main__"}
    exec(cell, cells)
    return cells


def test_annotated_classes_have_one_version_in_every_process():
    code = f"{CELL}\nprint(Mine().fingerprint())"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert printed.stdout.decode().strip() == run(CELL)["Mine"]().fingerprint()


def test_reading_annotations_or_moving_a_class_is_no_edit():
    cells = run(CELL)
    before = cells["Mine"]().fingerprint()
    for name in ("Rates", "Pair", "Mode", "Box", "Options", "Mine"):
        assert cells[name].__annotations__
    cells["Mine"]().confidence(None)
    assert cells["Mine"]().fingerprint() == before
    assert run(f"\n\n{CELL}")["Mine"]().fingerprint() == before


def test_a_class_that_is_sent_to_another_process_runs_there():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)().confidence(None))"
    # Pickle finds a `type` alias by its name alone.
    sent = cloudpickle.dumps(run(f"{CELL}\ndef newer(): return 1.0")["Mine"])
    printed = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True)
    assert printed.stdout == b"0.1875\n", printed.stderr.decode()


@pytest.mark.parametrize("old", ["0.5", "0.125", "int = 1", "int = 3", "x / 2"])
def test_an_edit_to_an_annotated_helper_is_seen(old):
    assert (
        run(CELL)["Mine"]().fingerprint()
        != run(CELL.replace(old, old + "1"))["Mine"]().fingerprint()
    )


def test_undoing_leaves_the_dict_of_a_class_alone():
    """Python caches lookups in that dict. After a write to it, the cache points at freed memory."""
    cls = run(CELL)["Mine"]
    undo = LiveReach({"Mine": cls}).undo()
    cls.grid = [0.5]
    cls().confidence(None)
    undo()
    assert cls.calls == []
    assert vars(cls)["grid"] is cls.grid


def test_undoing_never_empties_a_module():
    class Watched(dict):
        def clear(self):
            raise AssertionError

    cells = Watched(__name__="__main__", COUNT=0)
    cells["NAMES"] = cells
    exec("def bump(): NAMES['COUNT'] += 1; NAMES['NEW'] = 1", cells)
    undo = LiveReach({"bump": cells["bump"]}).undo()
    cells["bump"]()
    undo()
    assert (cells["COUNT"], "NEW" in cells) == (0, False)


def function(body):
    lines = dedent(body).strip().replace("\n", "\n    ")
    return run(f"def f(self, a, b, c):\n    {lines}")["f"].__code__


@pytest.mark.parametrize(
    ("body", "mutates", "consults"),
    [
        ("a[b] = c", "a", "b c"),
        ("a[g(b, c)][b] = c", "a", "b c g"),
        ("for i in b: a[i] += c * b", "a", "b c i"),
        ("return g(b, a.pop(), c)", "a", "b c g"),
        ("self.n[a, b] = c", "self n", "a b c"),
        ("self.n[a:b] = c", "self n", "a b c"),
        ("if b: x = c\nx.append(a)", "x", "a b c"),
        ("TABLE[a] = [b for b in c]", "TABLE", "a b c"),
        ("return g(a, b, c[0])", "", "a b c g"),
    ],
)
def test_the_same_reads_and_changes_are_found(body, mutates, consults):
    found = uses(function(body))
    assert found.mutates == set(mutates.split())
    assert found.consults - {".0"} == set(consults.split())


def test_a_cache_in_a_default_argument_is_no_edit():
    cls = run(
        "import adaq\ndef pay(x, memo={}): memo[x] = x\n"
        "class Mine(adaq.Problem):\n def step(self): pay(1)"
    )["Mine"]
    before = cls().fingerprint()
    cls().step()
    assert cls().fingerprint() == before


def test_wrapping_a_call_is_no_edit():
    wrapped = function("x = g(\n a,  # A comment.\n b,\n c,\n)\nreturn x")
    assert meaning(function("'A docstring.'\nx = g(a, b, c); return x")) == meaning(wrapped)


DIFFERENT = """
x, y = a, b; return x - y
y, x = a, b; return x - y
x, y = b, a; return x - y
x, x = a, b; return x
x, x = b, a; return x
return a if c else b
return b if c else a
return a if not c else g(b)
return g(a if c else b)
while a: b()
while b: a()
while True: pass
if a: b()
if a: b(); c()
if a: b()|c()
for x in a: b()|c()
for x in a: b(); c()
try: a()|except E: b()
try: a()|except E: c()
try: a()|finally: b()
"""


def test_different_functions_mean_different_things():
    bodies = [body.replace("|", "\n") for body in DIFFERENT.strip().splitlines()]
    assert len({ascii(meaning(function(body))) for body in bodies}) == len(bodies)


# Under 3.11 a few layouts count, and stored versions depend on that.
if sys.version_info >= (3, 13):

    def test_no_layout_of_adaqs_own_functions_is_an_edit():
        """Each function is compiled as it is written, and with every name on a line of its own."""
        files = sorted(Path(adaq.__file__).parent.glob("[aemp]*/*.py"))
        nodes = (node for file in files for node in ast.walk(ast.parse(file.read_bytes())))
        for node in [node for node in nodes if isinstance(node, ast.FunctionDef)]:
            if "nonlocal" not in ast.unparse(node):
                tree, lines = ast.Module([node], []), itertools.count(1)
                before = meaning(compile(tree, "", "exec"))
                for part in ast.walk(tree):
                    part.lineno = part.end_lineno = next(lines)
                    part.col_offset = part.end_col_offset = 0
                assert meaning(compile(tree, "", "exec")) == before, node.name

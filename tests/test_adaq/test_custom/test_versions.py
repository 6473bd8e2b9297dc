"""A version changes with what a class reaches, and with nothing else."""

import sys
from textwrap import dedent

import pytest

import adaq
from adaq.usercode.source.source_reach import SourceReach

CODE = """
import functools
import math

import numpy as np

import adaq

PAY = 0.5
WIDTH = 2
UNUSED = 1
MEANS = [0.125, 0.25]
TABLE = np.full(3, 0.375)
TABLE[0] = 0.0625
SEEN = {}


class Settings:
    tilt = 0.75


def inner(x):
    return math.sqrt(x) * PAY


@functools.cache
def outer(x, shift=0.03):
    return inner(x) + shift


def scaled(factor):
    return lambda x: factor * x


shrink = scaled(0.875)


class Base(adaq.Problem):
    floor = 0.01

    @staticmethod
    def clip(x):
        return min(x, 1.0)


class Mine(Base):
    '''A docstring.'''

    action_space = adaq.Box(0, 1)

    @property
    def reward_range(self):
        return 0, WIDTH

    def step(self, stage, state, action, rng):
        total = outer(action) + shrink(MEANS[1]) + TABLE[0] + Settings.tilt + self.floor
        SEEN[action] = f"{total:>{WIDTH}} {'so far'!r}"
        return self.clip(total), state
"""
EDITS = [
    ("PAY = 0.5", "PAY = 0.4"),
    ("WIDTH = 2", "WIDTH = 3"),
    ("0.25]", "0.3]"),
    ("0.0625", "0.07"),
    ("tilt = 0.75", "tilt = 0.7"),
    ("math.sqrt", "math.sin"),
    ("shift=0.03", "shift=0.04"),
    ("0.875", "0.8"),
    ("factor * x", "factor + x"),
    ("floor = 0.01", "floor = 0.02"),
    ("min(x, 1.0)", "min(x, 0.9)"),
    ("Box(0, 1)", "Box(0, 2)"),
    ("return 0, WIDTH", "return -1, WIDTH"),
    ("    action_space", "    zooming_dim = 1\n    action_space"),
]
NO_EDITS = [
    ("UNUSED = 1", "UNUSED = 2"),
    ("import math", "import math, json"),
    ("'''A docstring.'''", ""),
    ("def inner(x):", "def inner(x):  # A comment.\n    'And a docstring.'\n"),
    ("return min(x, 1.0)", "return min(\n            x,\n            1.0,\n        )"),
    ("class Base", "class Other(adaq.Agent):\n    pay = PAY\n\n\nclass Base"),
    ("SEEN = {}", "SEEN = {}\ntotal = action = np.ones(4)\nprint(PAY)"),
    ("SEEN = {}", "SEEN = {}\nif __name__ == '__main__':\n    PAY = 0"),
]


def in_a_file(code, folder):
    (folder / "mine.py").write_text(code)
    return adaq.problem_class("mine:Mine", folder)()


def in_a_notebook(code, folder):
    cells = {"__name__": "notebook"}
    exec(code, cells)
    return cells["Mine"]()


def edited(old, new):
    assert CODE.count(old) == 1
    return CODE.replace(old, new)


@pytest.mark.parametrize("load", [in_a_file, in_a_notebook])
@pytest.mark.parametrize("change", EDITS)
def test_an_edit_to_anything_that_is_reached_is_named(load, change, tmp_path):
    before = load(CODE, tmp_path)
    after = load(edited(*change), tmp_path)
    assert after.fingerprint() != before.fingerprint()
    assert after._version().edits_since(before._version())


@pytest.mark.parametrize("load", [in_a_file, in_a_notebook])
@pytest.mark.parametrize("change", NO_EDITS)
def test_other_changes_are_no_edit(load, change, tmp_path):
    assert load(CODE, tmp_path).fingerprint() == load(edited(*change), tmp_path).fingerprint()


def test_a_cache_that_a_run_fills_is_no_edit(tmp_path):
    problem = in_a_notebook(CODE, tmp_path)
    before = problem.fingerprint()
    problem.step(0, None, 0.5, None)
    assert problem.fingerprint() == before


def test_the_cell_in_which_an_import_stands_is_no_edit(tmp_path):
    cells = {"__name__": "notebook"}
    for cell in CODE.partition("PAY = 0.5"):
        exec(cell, cells)
    assert cells["Mine"]().fingerprint() == in_a_notebook(CODE, tmp_path).fingerprint()


def test_the_hash_of_a_file_is_the_same_under_every_python(tmp_path):
    """The value was found under 3.11 and 3.13. Stored results depend on it."""
    assert in_a_file(CODE, tmp_path).fingerprint() == "1-af7abed8d4472166"


@pytest.mark.parametrize(
    ("imports", "call"),
    [
        ("import helper", "helper.pay()"),
        ("import helper as h", "h.pay()"),
        ("from helper import pay", "pay()"),
        ("from helper import *", "pay()"),
        ("from package import pay", "pay()"),
        ("import package.inner", "package.inner.pay()"),
    ],
)
def test_imports_are_followed_to_the_name_that_is_used(imports, call, tmp_path):
    (tmp_path / "package").mkdir()
    (tmp_path / "package/__init__.py").write_text("from .inner import pay")
    (tmp_path / "package/inner.py").write_text(
        "def pay():\n    from helper import PAY\n    return PAY"
    )
    (tmp_path / "mine.py").write_text(f"{imports}\ndef step():\n    return {call}")

    def parts(pay, other):
        (tmp_path / "helper.py").write_text(f"PAY = {pay}\nOTHER = {other}\ndef pay(): return PAY")
        reach = SourceReach(tmp_path)
        reach.follow("mine", ("step",))
        return reach.parts

    assert parts(1, 1) == parts(1, 2) != parts(2, 1)


def test_a_notebook_class_is_versioned_with_the_file_that_it_calls(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "pay_table", None)
    del sys.modules["pay_table"]
    (tmp_path / "pay_table.py").write_text("def pay(): return 1")
    code = "import adaq, pay_table\nclass Mine(adaq.Problem):\n def step(self): pay_table.pay()"
    problem = in_a_notebook(code, tmp_path)
    before = problem._version()
    (tmp_path / "pay_table.py").write_text("def pay(): return 0.5")
    assert problem._version().edits_since(before) == ["pay_table.pay"]


def test_compiled_code_follows_each_cell_that_is_run_again():
    cells = {"__name__": "notebook"}

    def pay_after(cell):
        exec(dedent(cell), cells)
        run = adaq.Run(cells["Mine"](), adaq.Uniform(), 10)
        run.advance()
        assert run.notes == []
        return run.curve()["reward"][-1] / 10

    assert pay_after("""
        import adaq, numpy as np
        PAY, EXTRA = 0.5, np.zeros(1)
        def pay(): return PAY + EXTRA[0]
        class Mine(adaq.Problem):
            action_space = adaq.Box(0, 1)
            def step(self, stage, state, action, rng): return pay(), state
        """) == 0.5  # fmt: skip
    assert pay_after("PAY = 0.25") == 0.25
    assert pay_after("EXTRA[0] = 0.5") == 0.75
    assert pay_after("def pay(): return 0.125") == 0.125
    assert pay_after("Mine.step = lambda self, stage, state, action, rng: (1.0, state)") == 1


def test_a_model_is_solved_again_after_an_edit():
    cells = {"__name__": "notebook", "adaq": adaq, "BEST": 0.5}
    code = """
        class Mine(adaq.Problem):
            action_space = adaq.Discrete(2)
            def step(self, stage, state, action, rng): return self.model(0, 0, action)[0][1:]
            def model(self, stage, state, action): return [(1.0, BEST * action, None)]
        """
    exec(dedent(code), cells)
    for best in (0.5, 0.25):
        cells["BEST"] = best
        assert cells["Mine"]().instance().value(0, [[]])[0] == best

"""Where machine code and Python would part ways, a class does what Python does."""

import subprocess
import sys
import warnings
from textwrap import dedent, indent

import numpy as np
import pytest

import adaq
from adaq.compiler import program
from adaq.usercode.checks.guard import Guard
from tests.test_adaq.support import assert_same_curves
from tests.test_adaq.test_compiler.support import in_python

PROBLEM = adaq.Ridge(horizon=2, noise="bernoulli")
LINE = 11
"""The line of the first statement that a test puts in `act`."""
SOURCE = """\
import functools, math, statistics
import numpy as np
import adaq
TABLE, ROW = [0], np.zeros(1)
class Mine(adaq.Agent):
    rate: float = 0.35
    def setup(self, task): self.t, self.q = 0, np.zeros(3); {setup}
    def observe(self, stage, state, action, reward, next_state): self.q[self.t % 3] += reward
    def act(self, stage, state, rng):
        self.t, x = self.t + 1, 0.5
{act}
        return x
{members}
"""


@pytest.fixture
def agent_with(tmp_path):
    def make(act, setup="", members=""):
        parts = {"act": indent(act, " " * 8), "members": indent(dedent(members), " " * 4)}
        (tmp_path / "mine.py").write_text(SOURCE.format(setup=setup, **parts))
        return adaq.agent_class("mine:Mine", tmp_path)()

    return make


def actions(agent, count):
    learner = adaq.Learner(PROBLEM, agent, 100)
    return [learner.act(0, [0.5])[0] for _ in range(count)]


SETTER = """
    @property
    def level(self): return self._level
    @level.setter
    def level(self, value): self._level = max(value, 0.2)
"""


@pytest.mark.parametrize(
    ("act", "setup", "members", "expected"),
    [
        ("x = math.log((self.t * 50_000) ** 4) / 100", "", "", np.log([5e4, 1e5]) / 25),
        ("x = pow(2, -self.t)", "", "", [0.5, 0.25]),
        ("x = round(self.rate, 1)", "", "", [0.3]),
        ("x = ((state[0] < 1) + (state[0] < 1)) * 0.35", "", "", [0.35]),
        ("x = ((stage < 1) + (stage < 1)) * 0.35", "", "", [0.7]),
        ("x = np.argsort(np.zeros(30))[0] / 30", "", "", [np.argsort(np.zeros(30))[0] / 30]),
        ("x = getattr(self, 'rate', 0.0) + getattr(self, 'no', 0.25)", "", "", [0.6]),
        ("x = hasattr(self, 'seen') / 2; self.seen = 1", "", "", [0.0, 0.5]),
        ("self.level *= 0.5; x = self.level", "self._level = 1", SETTER, [0.5, 0.25, 0.2]),
        (
            "self.q[0] += 0.125; x = self.first",
            "self.both = (self.q, 1)",
            "@property\ndef first(self): return self.both[0][0]",
            [0.125, 0.25],
        ),
        (
            "x = self.once[0] if self.t > 1 else 0",
            "",
            "@functools.cached_property\n"
            "def once(self): return statistics.fmean([self.t]) / np.full(1, 8)",
            [0.0, 0.25, 0.25, 0.25],
        ),
        ("x = self.guess", "", "def __getattr__(self, name): return self.t / 4", [0.25, 0.5]),
        ("self.rows[0][0] += 0.25; x = self.rows[1][0]", "self.rows = [[0]] * 2", "", [0.25, 0.5]),
        ("try: x = 1 / (self.t - 1)\nexcept ZeroDivisionError: x = 0", "", "", [0.0, 1.0, 0.5]),
        (
            "if self.t > 1: self.top = self.last[1]\nself.last = 0, self.t\nif self.top: x = 0.25",
            "self.last, self.top = None, 0",
            "",
            [0.5, 0.25],
        ),
        ("y = [0] * 2; y[0] = 0.5; x = y[0]", "", "", [0.5]),
        (
            "x = self.f(self.t) / 8",
            "",
            "def f(self, n): return n and n + self.f(n - 1)",
            [1 / 8, 3 / 8],
        ),
    ],
)
def test_a_class_is_compiled_and_means_what_python_says(agent_with, act, setup, members, expected):
    agent = agent_with(act, setup, members)
    assert adaq.Run(PROBLEM, agent, 10).notes == []
    assert actions(agent, len(expected)) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("act", "error"),
    [
        ("y = 1 / (7 - self.t)", "ZeroDivisionError"),
        ("y = 1.0 % (7 - self.t)", "ZeroDivisionError"),
        ("y = math.exp(self.t * 110)", "OverflowError: math range error"),
        ("y = math.log(7 - self.t)", "ValueError"),
        ("y = math.sqrt(6 - self.t)", "ValueError"),
        ("y = int(2.7e307 * self.t)", "OverflowError"),
        ("y = rng.beta(7 - self.t, 1)", "ValueError: a <= 0"),
        ("y = rng.normal(0, np.array([1, 6 - self.t]))", "ValueError"),
        ("y = [0, 0, 0, 0, 0, 0, 0][self.t]", "IndexError: list index"),
        ("y = np.zeros(7) + np.zeros(max(self.t + 1, 7))", "ValueError: operands"),
        ("if self.t < 7: y = 1\nx = y / 2", "UnboundLocalError"),
        ("assert self.t < 7, f'{self.t:.1f} steps'", "AssertionError: 7.0 steps"),
    ],
)
def test_an_error_is_pythons_own_with_its_episode_stage_and_line(agent_with, act, error):
    run = adaq.Run(PROBLEM, agent_with(act), 10)
    assert run.notes == []
    place = rf"\(mine.py, line {LINE + act.count(chr(10))}, in act\)"
    with pytest.raises(adaq.RunError, match=f"episode 4, stage 0: {error}.*{place}"):
        run.advance()


def test_a_call_that_python_takes_over_is_undone_first_and_machine_code_then_goes_on(agent_with):
    act = """\
self.q += rng.normal(size=3); self.items[0] += self.own.random(); self.flags[1] ^= True
if self.t % 1000 == 0: self.items[1] += (self.t**9) % 7
x = (self.q.sum() + sum(self.items) + self.flags.sum()) % 1"""
    setup = "self.items, self.flags, self.own = [0, 0], np.ones(3, bool), np.random.default_rng(1)"
    run = adaq.Run(PROBLEM, agent := agent_with(act, setup), 3100)
    run.advance()
    assert run.notes == []
    assert Guard(run, 3100).runners
    assert_same_curves(run.curve(), in_python(PROBLEM, agent, 3100))


def test_the_arrays_of_a_long_loop_are_freed_unless_they_are_kept(agent_with):
    act = """\
for i in range(100_000): self.q[0] += (np.ones(1000) * i).max()
kept, last = [], self.q
for i in range(3): kept.append(np.full(2, i)); np.ones(2)
for i in range(3): x, last = last[1] / 8, np.full(2, float(i))
x += kept[1][0] / 4"""
    run = adaq.Run(PROBLEM, agent_with(act), 1)
    assert run.learner.act(0, [0.5]) == 0.375
    assert run._core.runner._in_python == 0


def test_global_random_numbers_are_pythons_so_a_seed_holds(agent_with):
    agent = agent_with("x = np.random.random()", "np.random.seed(0)")
    with pytest.warns(UserWarning, match="mine:Mine") as caught:
        assert actions(agent, 2) == np.random.RandomState(0).random(2).tolist()
    assert "draws random numbers of its own" in str(caught[0].message)
    assert "numpy.random.random cannot be compiled" in str(caught[1].message)


@pytest.mark.parametrize(
    ("setup", "act", "why"),
    [
        ("self.d = {}", "self.d[stage] = 1", "self.d is of the type dict"),
        ("self.d = [{}]", "y = len(self.d)", "self.d is a list that holds"),
        ("self.d = []", "self.d.append(1)", "the list self.d changes its length"),
        ("self.d = [1.0]", "self.d = [2.0]", "self.d is given a new list"),
        ("", "self.q = self.q * 2", "self.q is given a new array"),
        ("", "self.d = state if stage else 0", "self.d is given a new array"),
        ("", "y = max(1, *[stage, 2])", "cannot be compiled"),
        ("", "TABLE[0] += 0", "TABLE, a list that all runs share"),
        ("", "ROW[0] += 0", "an array that all runs share"),
        ("", "global y; y = 1", "it assigns to a global"),
        ("", "y = {stage: 1}", "it makes a dict"),
        ("", "y = statistics.fmean([1.0])", "statistics.fmean cannot be compiled"),
        ("", "y = rng.choice(3, 2, replace=False)", "only with replacement"),
        ("", "y = str(stage) + 's'", "str cannot be compiled"),
        ("", "y = self.q.sum(initial=1)", "`y = self.q.sum(initial=1)` cannot be compiled"),
    ],
)
def test_what_is_not_compiled_is_told_with_its_line_and_its_speed(agent_with, setup, act, why):
    run = adaq.Run(PROBLEM, agent_with(act, setup), 20)
    run.advance()
    (note,) = run.notes
    assert why in note
    assert note.count("(mine.py, line") == note.count(f"(mine.py, line {LINE})") == 1
    assert "\nA step took" in note


def test_one_note_lists_every_obstacle_and_nothing_that_only_follows_from_one(agent_with):
    act = """\
y = self.seen.get(stage, 0) + 1
if y > 1: self.log.append(y)
for i in range(y): x = self.helper(np.array([i, y]))
self.log.append(stage)"""
    members = "def helper(self, a):\n    return statistics.fmean([0.5]) + 0 * a.sum()"
    (note,) = adaq.Run(PROBLEM, agent_with(act, "self.seen, self.log = {}, []", members), 9).notes
    assert note == (
        "mine:Mine runs in Python, because self.seen is of the type dict (mine.py, line 11); and "
        "the list self.log changes its length (mine.py, line 12); and "
        "statistics.fmean cannot be compiled (mine.py, line 17)."
    )


def test_each_note_is_a_warning_once_at_the_callers_line(agent_with):
    agent = agent_with("y = {}")
    for start in (adaq.simulate, adaq.Run, adaq.Learner):
        with warnings.catch_warnings(record=True, action="always") as caught:
            for seed in range(2):
                start(PROBLEM, agent, 20, seed)
        assert [(w.filename, "runs in Python" in str(w.message)) for w in caught] == [
            (__file__, True)
        ]


def test_a_fault_of_the_compiler_leaves_the_class_in_python(agent_with, monkeypatch):
    monkeypatch.setattr(program, "translate", lambda *_: 1 / 0)
    run = adaq.Run(PROBLEM, agent_with("x = 0.25"), 10)
    run.advance()
    assert "compiler has failed on it, with ZeroDivisionError" in run.notes[0]


def test_numpy_that_is_told_to_raise_does(agent_with):
    with np.errstate(all="raise"), pytest.raises(adaq.RunError, match="FloatingPointError"):
        adaq.simulate(PROBLEM, agent_with("y = 1 / self.q"), 10)


def test_a_class_with_no_source_is_compiled():
    code = SOURCE.format(setup="", act="", members="")
    code += "print(adaq.Run(adaq.Ridge(), Mine(), 10).notes)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "[]\n"

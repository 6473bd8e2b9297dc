"""`adaq check` on classes as people write them."""

import random
import sys
from textwrap import dedent, indent

import numpy as np
import pytest

import adaq
import sweeps
from sweeps.cli import main
from tests.test_adaq.support import EXAMPLES

HEAD = """\
import functools, random
import numpy as np
import adaq

class Arms(adaq.Problem):
    action_space = adaq.Discrete(3)
    def step(self, stage, state, action, rng): return float(rng.random() < 0.2 + action / 5), state
    def optimal_value(self, stage, state): return 0.6
    def gap(self, stage, state, action): return 0.2 * (2 - action)

class Greedy(adaq.Agent):
    def setup(self, task): self.table = np.ones((2, 3))
    def tables(self): return self.table
    def act(self, stage, state, rng):
        sums, counts = self.tables()
        return (np.argmax(sums / counts + counts**-0.5) + 0.5) / 3
    def observe(self, stage, state, action, reward, next_state):
        self.tables()[:, int(action[0] * 3)] += reward, 1

class Chain(adaq.Problem):
    '''The state is the last action, and pays itself.'''
    horizon = 3
    state_space = action_space = adaq.Box(0, 1)
    def reset(self, rng): return rng.random()
    def step(self, stage, state, action, rng): return float(rng.random() < state), action
    def optimal_value(self, stage, state): return state + 2 - stage
    def gap(self, stage, state, action): return (1 - action) * (stage < 2)

class Drift(adaq.Problem):
    horizon = 2
    state_space = action_space = adaq.Box(0, 1)
    def reset(self, rng): return rng.random()
    def step(self, stage, state, action, rng): return state, action / 2 + rng.uniform(0, 0.5)
    def model(self, stage, state, action):
        return [(0.5, state, 0.25 + action / 2 + noise) for noise in (-0.144, 0.144)]
"""


@pytest.fixture
def sweep(tmp_path):
    def write(code, problem="mine:Arms", agent="mine:Mine"):
        (tmp_path / "mine.py").write_text(HEAD + dedent(code))
        tables = f'[[problem]]\nkind = "{problem}"\n[[agent]]\nkind = "{agent}"\n'
        (tmp_path / "s.toml").write_text("episodes = 300\nseeds = 2\n" + tables)
        return tmp_path / "s.toml"

    return write


def greedy(top, body):
    return f"{top}\nclass Mine(Greedy):\n{indent(body, '    ')}\n"


@pytest.mark.parametrize(
    ("top", "body", "name"),
    [
        ("", "table = np.ones((2, 3))\ndef setup(self, task): pass", "Mine.table"),
        ("TABLE = np.ones((2, 3))", "def tables(self): return TABLE", "TABLE"),
        ("STORE = {}", "def tables(self): return STORE.setdefault(0, np.ones((2, 3)))", "STORE"),
        ("", "def tables(self, kept=np.ones((2, 3))): return kept", "tables.kept"),
        (
            "class Box: pass\nBOX = Box(); BOX.t = np.ones((2, 3))",
            "def tables(self): return BOX.t",
            "BOX",
        ),
        ("T = 0", "def act(self, *_):\n    global T\n    T += 1\n    return 0.9 / T", "T"),
        ("", "t = 0\ndef act(self, *_):\n    Mine.t += 1\n    return 0.9 / Mine.t", "Mine.t"),
        (
            "TABLE = np.ones((2, 3))",
            "def tables(self): return TABLE\ndef act(self, *a):\n"
            "    return np.random.rand() if random.random() < 0.1 else Greedy.act(self, *a)",
            "TABLE",
        ),
    ],
)
def test_state_that_outlives_a_run_is_a_fault_that_names_it(sweep, top, body, name):
    file = sweep(greedy(top, body))
    for _ in range(2):  # The first check has left nothing behind.
        with pytest.raises(adaq.InputError, match=f"because {name} carries over .* in setup"):
            sweeps.check(file)


def test_a_seed_that_fails_late_does_not_hide_shared_state(sweep):
    body = """\
def tables(self): return TABLE
def act(self, *arguments):
    self.steps = getattr(self, "steps", 0) + 1
    assert self.steps < 100, "diverged"
    return Greedy.act(self, *arguments)"""
    with pytest.raises(adaq.InputError, match=r"(?s)TABLE carries over.*episode 100.*diverged"):
        sweeps.check(sweep(greedy("TABLE = np.ones((2, 3))", body)))


def test_a_problem_with_shared_state_is_blamed_and_its_agent_is_not(sweep):
    code = """
        class Tiring(Arms):
            pulls = [0]
            def step(self, stage, state, action, rng):
                self.pulls[0] += 1
                return 1 / self.pulls[0], state
        """
    with pytest.raises(adaq.InputError, match=r"Tiring\.pulls carries") as caught:
        sweeps.check(sweep(code, "mine:Tiring", "mine:Greedy"))
    assert "Greedy" not in str(caught.value)


@pytest.mark.parametrize(
    ("top", "body"),
    [
        ("", "pass"),
        ("", "table = np.ones((2, 3))\ndef setup(self, task): self.table[:] = 1"),
        ("LOG = []", "def tables(self):\n    LOG.append(1)\n    return self.table"),
        ("N = 0", "def tables(self):\n    global N\n    N += 1\n    return self.table"),
        (
            "MEMO = {}",
            "def setup(self, t): self.table = MEMO.setdefault(0, np.ones((2, 3))).copy()",
        ),
        ("ones = functools.cache(np.ones)", "def setup(self, t): self.table = ones((2, 3)).copy()"),
        ("", "def setup(self, t): self.table = np.random.default_rng(3).uniform(1, 2, (2, 3))"),
    ],
)
def test_caches_logs_and_tables_that_are_reset_raise_no_alarm(sweep, top, body):
    assert [each.warnings for each in sweeps.check(sweep(greedy(top, body)))] == [(), ()]


@pytest.mark.parametrize(
    ("top", "draw"),
    [
        ("", "np.random.rand()"),
        ("from random import random as draw", "draw()"),
        ("RNG = np.random.default_rng(0)", "RNG.random()"),
        ("", "np.random.default_rng().random()"),
        ("from scipy import stats", "stats.uniform.rvs()"),
    ],
)
def test_other_random_numbers_get_a_warning_and_not_a_refusal(sweep, top, draw, capsys):
    file = sweep(greedy(top, f"def act(self, *_): return {draw}"))
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    problem, agent = sweeps.check(file)
    assert (problem.warnings, len(agent.warnings)) == ((), 1)
    assert "Warning: mine:Mine draws random numbers of its own" in capsys.readouterr().err
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


def test_a_shared_table_that_matters_only_later_gets_a_warning(sweep):
    body = "def tables(self): return TABLE\ndef act(self, stage, state, rng): return rng.random()"
    _, agent = sweeps.check(sweep(greedy("TABLE = np.ones((2, 3))", body)))
    assert "may be wrong: TABLE carries over" in agent.warnings[0]


@pytest.mark.parametrize(
    ("base", "method", "message"),
    [
        ("Arms", "gap(self, stage, state, action): return 0.1 * (2 - action)", "the action is 0"),
        ("Arms", "gap(self, stage, state, action): return 0.2 * action", "disagrees"),
        ("Arms", "gap(self, stage, state, action): return 0.2 * (1 - action)", "negative"),
        ("Arms", "gap(self, stage, state, action): return 0.2 * (3 - action)", "least is 0.2"),
        ("Arms", "optimal_value(self, stage, state): return 0.7", "random actions"),
        ("Chain", "gap(self, stage, state, action): return 1 - action", "at stage 2"),
        ("Chain", "optimal_value(self, stage, state): return 2.5 - stage", "the state is from"),
        ("Drift", "model(self, h, x, a): return [(1, x, 0.25 + a / 2)]", "the variance"),
        ("Drift", "model(self, h, x, a): return [(0.5, x, 0.36), (0.5, x, 0.64)]", "next state"),
        (
            "Drift",
            "step(self, h, x, a, rng): return 1 - x, Drift.step(self, h, x, a, rng)[1]",
            "reward",
        ),
    ],
)
def test_a_gap_or_model_that_disagrees_with_step_is_a_fault(sweep, base, method, message):
    assert sweeps.check(sweep("", f"mine:{base}", "uniform"))[0].faults == ()
    with pytest.raises(adaq.InputError, match=message) as caught:
        sweeps.check(sweep(f"class Mine({base}):\n    def {method}", "mine:Mine", "uniform"))
    assert "disagrees with `step` (mine.py, line" in str(caught.value)


def test_a_reward_too_rare_to_be_drawn_is_no_disagreement(sweep):
    code = """
        class Mine(Arms):
            def step(self, stage, x, action, rng): return float(rng.random() < 1e-4 * action), x
            def optimal_value(self, stage, state): return 2e-4
            def gap(self, stage, state, action): return 1e-4 * (2 - action)
        """
    assert sweeps.check(sweep(code, "mine:Mine", "uniform"))[0].faults == ()


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.name)
def test_the_examples_pass(file):
    found = sweeps.check(file)
    assert found
    assert not any(each.warnings or each.told_budget for each in found)


def command(file, capsys):
    with pytest.raises(SystemExit) as stopped:
        main(["check", str(file)])
    return stopped.value.code, *capsys.readouterr()


def test_the_command_shows_the_users_traceback(sweep, capsys):
    status, out, err = command(sweep(greedy("", "def setup(self, t): t.episodes / 0")), capsys)
    line = HEAD.count("\n") + 3
    assert status == 2
    assert out.startswith("mine:Arms: passed\nmine:Mine on mine:Arms: failed\n")
    assert f'mine.py", line {line}, in setup\n    def setup(self, t): t.episodes / 0' in err
    assert "repeats.py" not in err

    body = "def setup(self, t): self.table = np.full((2, 3), t.episodes + 0.0)"
    status, out, _ = command(sweep(greedy("", body)), capsys)
    assert (status, "fitted across budgets" in out) == (0, True)


def test_a_breakpoint_stops_in_the_users_frame(sweep, monkeypatch):
    frames = []
    monkeypatch.setattr(
        sys, "breakpointhook", lambda: frames.append(sys._getframe(1).f_code.co_name)
    )
    sweeps.check(sweep(greedy("", "def act(self, *_):\n    breakpoint()\n    return 0.5")))
    assert set(frames) == {"act"}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def __init__(self, c=1.0): super().__init__()", r"takes c.*line \d+.*`c: float = 1.0`"),
        ("c = 3", "c is a constant.*`c: int = 3`"),
    ],
)
def test_a_key_that_is_not_a_parameter_says_how_to_make_it_one(sweep, body, message):
    file = sweep(greedy("", body))
    assert len(sweeps.check(file)) == 2
    file.write_text(file.read_text() + "c = 2")
    with pytest.raises(adaq.InputError, match=message):
        sweeps.check(file)

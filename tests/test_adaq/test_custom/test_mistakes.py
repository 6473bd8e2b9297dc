"""Ordinary Python in a user's class works, or the message says where it is and what to write."""

import re

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import assert_same_curves

AGENT = """\
from dataclasses import dataclass
import numpy as np
import adaq
{decorator}
class Mine(adaq.Agent):
{body}
    def act(self, stage, state, rng): return 0.5
    def observe(self, stage, state, action, reward, next_state): pass
"""


@pytest.mark.parametrize(
    ("decorator", "body", "message"),
    [
        ("@dataclass", "    c: float = 1.0", r"not be a @dataclass \(mine.py, line 4\). Remove"),
        ("@dataclass(frozen=True)", "    c: float = 1.0", r"not be a @dataclass"),
        ("", "    def __init__(self, c=2.5): self.c = c", r"line 6\).* `c: float = 2.5`"),
        ("", "    c: float = 1\n    def __init__(self): self.c = 2", r"__init__.*line 7\)"),
        ("", "    q: np.ndarray = np.zeros(3)", r"line 5\). Remove the annotation"),
        ("", "x = 1 / 0", r"IndentationError.*mine.py, line 6"),
        ("", "    x = 1 / 0", r"ZeroDivisionError: division by zero \(mine.py, line 6, in Mine\)"),
    ],
)
def test_a_class_that_cannot_be_used_is_refused_with_its_line(decorator, body, message, tmp_path):
    (tmp_path / "mine.py").write_text(AGENT.format(decorator=decorator, body=body))
    with pytest.raises(adaq.InputError, match=message):
        adaq.agent_class("mine:Mine", tmp_path)().check(adaq.Ridge(), 10)


class Decaying(adaq.Agent):
    spread: float = 1.0

    def act(self, stage, state, rng):
        return 0.5 + self.spread * (rng.random() - 0.5)

    def observe(self, stage, state, action, reward, next_state):
        self.spread *= 0.99


class Counting(Decaying):
    def setup(self, task):
        self.now = self.spread

    def act(self, stage, state, rng):
        return 0.5 + self.now * (rng.random() - 0.5)

    def observe(self, stage, state, action, reward, next_state):
        self.now *= 0.99


def test_a_run_may_change_its_own_copy_of_a_parameter():
    problem, agent = adaq.Ridge(), Decaying()
    run = adaq.Run(problem, agent, 100)
    run.advance(40)
    run = adaq.Run.restore(run.save(), problem, agent, 100)
    run.advance()
    assert_same_curves(run.curve(), adaq.simulate(problem, Counting(), 100))
    assert agent.parameters() == {"spread": 1.0}
    with pytest.raises(ValueError, match="frozen"):
        agent.spread = 0.5


@pytest.mark.parametrize(("name", "value"), [("horizon", 2), ("action_space", adaq.Discrete(3))])
def test_setup_may_not_change_what_agents_were_told(name, value):
    class Changing(adaq.Problem):
        action_space = adaq.Discrete(2)

        def setup(self, rng):
            setattr(self, name, value)

        def step(self, stage, state, action, rng):
            return 0.0, state

    with pytest.raises(adaq.InputError, match=f"setup must not change {name}.*test_mistakes.py"):
        Changing().instance()


FAULTY = """\
import numpy as np
import adaq

def look_up(table, i):
    return table[i]

class Problem(adaq.Problem):
    horizon = 2
    pay: float = 0.0
    size: int = 5
    action_space = adaq.Box(0, 1)
    def setup(self, rng):
        self.table = np.zeros(self.size)
    def step(self, stage, state, action, rng):
        return self.pay + look_up(self.table, int(rng.random() * 5)), state

class Agent(adaq.Agent):
    action: float = 0.5
    def setup(self, task):
        self.steps, self.log = np.zeros(1, np.int64), np.zeros(7)
    def act(self, stage, state, rng):
        return self.action
    def observe(self, stage, state, action, reward, next_state):
        self.log[self.steps[0]] = reward
        self.steps[0] += 1
"""


@pytest.mark.parametrize("compiled", [True, False])
def test_an_error_in_a_run_names_the_users_line(compiled, tmp_path):
    slow = FAULTY.replace("table[i]", "table[{i}.pop()]").replace("= reward", "= {reward}.pop()")
    slow = slow.replace(".pop()", ".copy().pop() + len({}.fromkeys(()))")
    (tmp_path / "faulty.py").write_text(FAULTY if compiled else slow)
    problem, agent = (
        adaq.problem_class("faulty:Problem", tmp_path),
        adaq.agent_class("faulty:Agent", tmp_path),
    )

    def message(problem, agent):
        run = adaq.Run(problem, agent, 100)
        assert (run.notes == []) == compiled
        with pytest.raises(adaq.RunError) as caught:
            run.advance()
        return str(caught.value)

    found = message(problem(), agent())
    assert re.match(r"episode 4, stage 1: IndexError: .*\(faulty.py, line 24, in observe\)", found)
    assert message(problem(size=4), adaq.Uniform()).endswith("(faulty.py, line 5, in look_up)")
    assert message(problem(pay=2), agent()).endswith("got 2.0 (faulty.py, line 14)")
    assert message(problem(), agent(action=2)).endswith("got [2.0] (faulty.py, line 21)")


def test_printing_or_copying_the_task_is_not_reading_the_budget():
    class Curious(Decaying):
        def setup(self, task):
            import copy

            assert "episodes=50" in repr(task)
            self.task = copy.deepcopy(task)
            self.steps = np.zeros(1)

        def observe(self, stage, state, action, reward, next_state):
            self.steps += 1
            if self.steps[0] == 40:
                assert self.task.episodes == 50

    run = adaq.Run(adaq.Ridge(), Curious(), 50)
    run.advance(39)
    assert not run.read_budget
    run.advance()
    assert run.read_budget

"""What the loop and `Learner` promise an agent."""

import warnings

import numpy as np
import pytest

import adaq


class Planner(adaq.Uniform):
    """Runs as a built-in agent does, and notes the updates that each end of an episode finds."""

    _built_in = classmethod(lambda cls: True)

    def setup(self, task):
        super().setup(task)
        self.counts, self.pages = np.zeros(2, np.int64), np.zeros(1, np.int64)

    def observe(self, stage, state, action, reward, next_state):
        self.counts[0] += 1

    def _end_episode(self):
        if self.counts[1] == len(self.pages):
            return False
        self.pages[self.counts[1]] = self.counts[0]
        self.counts[1] += 1
        return True

    def _grow(self):
        self.pages = np.append(self.pages, [0, 0, 0])


def pages(learner):
    memory = learner._core.memory
    return memory.pages[: memory.counts[1]].tolist()


def test_an_episode_is_ended_exactly_once_through_chunks_growth_and_saving():
    problem = adaq.Ridge(horizon=2)
    run = adaq.Run(problem, Planner(), 10)
    for chunk in (0, 1, 0, 3, 6):
        run.advance(chunk)
        run = adaq.Run.restore(run.save(), problem, Planner(), 10)
    assert pages(run.learner) == list(range(0, 22, 2))

    for stage in (0, 1, 0, 0):  # A whole episode, one that is cut short, and one that has begun.
        run.learner.observe(stage, 0.5, run.learner.act(stage, 0.5), 0.5, 0.5)
    assert pages(run.learner)[-3:] == [20, 22, 23]


class Diary(adaq.Agent):
    """Its helpers and attributes have names that variants and built-in agents also use."""

    cell_fields = "none"

    def setup(self, task):
        self.task, self.partition, self.cells, self.calls = "mine", 3, 7, np.zeros(8, int)
        self.used = 0

    def update(self, call):
        self.calls[self.used % 8] = call
        self.used += 1

    def select(self):
        return 0.5

    def learn(self, stage):
        self.update(30 + stage)

    def end_episode(self):
        raise AssertionError

    should_split = confidence = end_episode

    def value(self, stage, state):
        self.update(10 + stage)
        return 1.0

    def act(self, stage, state, rng):
        self.update(20 + stage)
        return self.select()

    def observe(self, stage, state, action, reward, next_state):
        self.learn(stage)


def test_an_agent_is_called_in_the_documented_order_and_keeps_its_own_names():
    run = adaq.Run(adaq.Ridge(horizon=2), Diary(), 1)
    run.advance()
    assert run._core.plain.user.calls.tolist() == [10, 20, 11, 30, 21, 31, 0, 0]
    assert (run.notes, run.curve()["cells"].tolist()) == ([], [0])


@pytest.mark.parametrize(
    ("base", "name"),
    [(adaq.Agent, name) for name in ("setup", "act", "observe", "value")]
    + [(adaq.Problem, n) for n in ("setup", "reset", "step", "optimal_value", "gap", "model")],
)
def test_each_method_to_override_is_documented_and_leaves_its_name_free(base, name):
    assert getattr(base, name).__doc__
    assert "return" in getattr(base, name).__annotations__
    with warnings.catch_warnings(action="error"):
        required = type("Required", (base,), {"__annotations__": {name: float}})
        optional = type("Optional", (base,), {"__annotations__": {name: float}, name: 0.5})
        children = [type("Child", (parent,), {}) for parent in (required, optional)]
    assert children[0].model_fields[name].is_required()
    assert getattr(children[1](), name) == 0.5
    assert not children[1]()._defines(name)

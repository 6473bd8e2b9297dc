"""What the loop and `Learner` promise a rule, shown with rules that adaq has never seen."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest

import adaq
from adaq.algorithms import uniform
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import compiled
from adaq.engine.rng import stream_of


class Diary(NamedTuple):
    stream: np.ndarray
    counts: np.ndarray  # Updates, and ends of episodes.
    pages: np.ndarray  # The updates that each end found.


@compiled
def count_update(m, h, x, a, reward, x_next, v_next):
    m.counts[0] += 1


@compiled
def write_page(m):
    if m.counts[1] == len(m.pages):
        return False
    m.pages[m.counts[1]] = m.counts[0]
    m.counts[1] += 1
    return True


class DiaryCore(Core):
    def grow(self):
        self.memory = self.memory._replace(pages=np.append(self.memory.pages, [0, 0, 0]))


class Planner(adaq.Agent):
    def _start(self, problem, episodes, rng):
        memory = Diary(stream_of(rng), np.zeros(2, np.int64), np.zeros(1, np.int64))
        return DiaryCore(Rule(uniform.select, uniform.act, count_update, write_page), memory)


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


def test_a_copy_of_an_agent_runs_its_own_functions():
    @compiled
    def act(m, h, x, a):
        a[0] = 0.0

    class Copy(adaq.Uniform):
        def _start(self, problem, episodes, rng):
            return Core(uniform.RULE._replace(act=act), uniform.Memory(stream_of(rng)))

    # From 0.5 to 0 costs more than a survey there pays, and a random move does not.
    problem = adaq.Oil(horizon=1, sharpness=4)
    assert adaq.simulate(problem, adaq.Uniform(), 100)["reward"][-1] > 0
    assert adaq.simulate(problem, Copy(), 100)["reward"][-1] == 0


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

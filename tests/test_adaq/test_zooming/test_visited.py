import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import adaq
from adaq.engine.rng import Purpose, generator
from adaq.zooming.near_optimal import NearOptimal
from adaq.zooming.visited import measure_visited
from sweeps.measurements import measure

LISTED = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "visited_cases.py"))
Contexts = LISTED["Contexts"]


@pytest.mark.parametrize(
    "name",
    [
        "A curve, quadratic peak",
        "One point, slanted ridge of actions",
        "Cantor's set",
        "A curve, and 20% a square",
        "A curve, and 2% a square",
        "H = 3: a chain, quadratic peak",
        "H = 3: a point, then a square",
        "oil",
    ],
)
def test_v_is_its_value_on_paper(name):
    table, known = LISTED["CASES"][name]
    parameters = dict(table)
    cls = adaq.problems().get(kind := parameters.pop("kind"), kind)
    assert measure_visited(cls(**parameters)).dimension == pytest.approx(known, abs=0.1)


@pytest.mark.parametrize("dim", [1, 3])
def test_the_share_of_near_optimal_actions(dim):
    problem = adaq.Ridge(action_dim=dim)
    search = NearOptimal(problem.instance(), (0,) * dim, generator(0, Purpose.AGENT), 10**8)
    shares = search.shares(0, np.linspace(0, 1, 300)[:, None], threshold=1e-3)
    assert shares.mean() == pytest.approx((2e-3 * 0.75 / 0.625) ** dim, rel=0.3)


class Faint(Contexts):
    def gap(self, stage, state, action):
        return 1e-4 * (action[0] - 0.3 - 0.2 * state[0]) ** 2


class Arms(adaq.Problem):
    state_space = adaq.Box(0, 1)
    action_space = adaq.Discrete(2)

    def reset(self, rng):
        return rng.random()

    def step(self, stage, state, action, rng):
        return 1 - self.gap(stage, state, action), state

    def optimal_value(self, stage, state):
        return 1.0

    def gap(self, stage, state, action):
        return max((state - 0.5) * (2 * action - 1), 0.0)


class Broken(Arms):
    compiled = False

    def reset(self, rng):
        return math.sqrt(-1)


def test_the_size_of_the_gaps_does_not_matter_and_discrete_axes_count_for_nothing():
    assert measure_visited(Faint(first="curve")).dimension == pytest.approx(1.5, abs=0.1)
    assert measure_visited(Arms()).dimension == pytest.approx(1, abs=0.05)
    assert measure_visited(adaq.RiverSwim()).dimension == 0


class Detour(Arms):
    horizon: int = 12

    def reset(self, rng):
        return 0.3

    def step(self, stage, state, action, rng):
        return 1 - self.gap(stage, state, action), rng.random() if stage == 3 else 0.3


def test_one_stage_of_many_can_decide_v():
    assert measure_visited(Detour()).dimension == pytest.approx(1, abs=0.05)


class Speck(Arms):
    """The states fill a line, but only below a scale in the middle of those that are tried."""

    def reset(self, rng):
        return 0.3 + rng.random() / 2**14


def test_a_v_that_has_not_settled_gets_no_number():
    for problem, why in ((Speck(), "its slope moves"), (adaq.Ridge(state_dim=8), "finer scales")):
        found = measure_visited(problem)
        assert found.dimension is None
        assert why in found.note


def test_an_error_in_an_episode_costs_v_and_not_z():
    found = measure(Broken())
    assert (found.measured, found.visited_dim, found.failed) == (1, None, False)
    assert "v was not measured: ValueError" in found.notes[-1]

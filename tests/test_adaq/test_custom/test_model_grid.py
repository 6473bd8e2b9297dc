"""`model_grid`, and the estimated error of regret, against closed forms."""

import numpy as np
import pytest

import adaq
from adaq.usercode.problems import grid
from sweeps.plan import Group
from sweeps.sweepfile import read_problems

PEAK = 0.3137


class Line(adaq.Problem):
    state_space = action_space = adaq.Box(0, 1)

    def reset(self, rng):
        return rng.random()

    def step(self, stage, state, action, rng):
        return self.model(stage, state, action)[0][1:]


class Band(Line):
    """Each state has an action that pays 1, on a kink."""

    def model(self, stage, state, action):
        return [(1.0, 1 - abs(action - 0.2 - 0.57 * state), (state + 0.37) % 1)]

    def best(self, x):
        return self.horizon + 0 * x


class Arch(Band):
    """The same, but smooth."""

    def model(self, stage, state, action):
        return [(1.0, 1 - (action - 0.2 - 0.57 * state) ** 2, (state + 0.37) % 1)]


class Park(Line):
    """The best next state lies between grid points, where the grid's own policy never goes."""

    def model(self, stage, state, action):
        return [(1.0, 1 - abs(state - PEAK), action)]

    def best(self, x):
        return self.horizon - abs(x - PEAK)


class Creep(Line):
    """The state moves by 0.1 at most."""

    def model(self, stage, state, action):
        return [(1.0, 1 - abs(state - PEAK), min(max(state + 0.2 * (action - 0.5), 0), 1))]

    def best(self, x):
        return sum(1 - np.maximum(abs(x - PEAK) - 0.1 * h, 0) for h in range(self.horizon))


class Cone(Band):
    """Three continuous coordinates, and rewards in other units."""

    action_space = adaq.Box([0, 0], [1, 1])
    reward_range = (-30, 10)

    def model(self, stage, state, action):
        return [(1.0, 10 - 40 * max(abs(action[0] - PEAK), abs(action[1] - 0.9 * state)), state)]


def real_error(problem, episodes=2000):
    """The larger of the mean errors in V* and in the regret of random actions."""
    instance, rng = problem.instance(), np.random.default_rng(1)
    x = rng.random((episodes, 1))
    best = problem.best(x[:, 0])
    value_error, regret_error = best - instance.value(0, x), best.copy()
    for h in range(problem.horizon):
        a = rng.random((episodes, problem.action_dim))
        outcomes = grid.ask_model(problem, h, np.hstack([x, a]))
        regret_error -= outcomes.reward + instance.gap(h, x, a)
        x = outcomes.after
    return max(abs(value_error.mean()), abs(regret_error.mean())) * np.ptp(problem.reward_range)


@pytest.mark.parametrize(
    "problem",
    [
        Band(),
        Band(horizon=10, model_grid=40),
        Arch(horizon=3, model_grid=33),
        Park(horizon=4, model_grid=65),
        Park(horizon=100, model_grid=17),
        Creep(horizon=8, model_grid=33),
        Cone(horizon=2, model_grid=17),
    ],
    ids=repr,
)
def test_the_stated_error_is_near_the_real_one(problem):
    assert 1 / 3 < problem.gap_error() / real_error(problem) < 5


def test_a_finer_grid_has_a_smaller_error():
    coarse, fine = (Band(model_grid=size) for size in (17, 65))
    assert fine.gap_error() == pytest.approx(coarse.gap_error() / 4, rel=0.25)
    assert real_error(fine) == pytest.approx(real_error(coarse) / 4, rel=0.25)


def test_the_tables_do_not_depend_on_how_the_grid_is_batched(monkeypatch):
    whole = grid.solve(Creep(horizon=3, model_grid=20))
    monkeypatch.setattr(grid, "_BATCH", 7)
    batched = grid.solve(Creep(horizon=3, model_grid=20))
    assert (batched.q.tolist(), batched.error) == (whole.q.tolist(), whole.error)


def test_the_setting_is_a_parameter_only_where_it_is_set():
    class Fine(Band):
        model_grid = 300

    assert Band().parameters() == {"horizon": 1}
    assert Fine().parameters() == {"horizon": 1, "model_grid": 300}
    sizes = [grid.points_per_axis(problem) for problem in (Band(), Fine(), Fine(model_grid=9))]
    assert sizes == [257, 300, 9]
    ids = {Group(Band(model_grid=n), adaq.Uniform(), 10, [0]).config_id for n in (None, 9, 17)}
    assert len(ids) == 3
    assert not any("model_grid" in cls.model_fields for cls in adaq.problems().values())


def test_a_sweep_file_sets_it_without_the_class_declaring_it(tmp_path):
    file = tmp_path / "sweep.toml"
    file.write_text(f'[[problem]]\nkind = "{__name__}:Band"\nmodel_grid = [9, "2^5"]\n')
    assert [problem.model_grid for problem in read_problems(file)] == [9, 32]


def test_it_gives_regret_to_a_problem_that_is_too_large_by_default():
    class Wide(Band):
        state_space = adaq.Box([0] * 3, [1] * 3)

    assert (Wide().has_gap, Wide(model_grid=9).has_gap) == (False, True)


@pytest.mark.parametrize(
    ("base", "body", "size", "cause"),
    [
        (Band, {}, 2, "from 3 to 3,162 .* got 2"),
        (Band, {}, 3163, "from 3 to 3,162 .* got 3163"),
        (Band, {"horizon": 10}, 1001, "from 3 to 1,000 "),
        (Line, {}, 9, "has no method model"),
        (Band, {"gap": Band.best, "optimal_value": Band.best}, 9, "gives its own gap"),
        (Band, dict.fromkeys(("state_space", "action_space"), adaq.Discrete(2)), 9, "no contin"),
        (Band, {"state_space": adaq.Box([0] * 20, [1] * 20)}, 3, "too large even for 3"),
    ],
)
def test_a_setting_that_cannot_be_used_is_refused(base, body, size, cause):
    with pytest.raises(adaq.InputError, match=cause):
        adaq.Uniform().check(type("Mine", (base,), body)(model_grid=size), 1)

"""Measured zooming numbers and dimensions, against values worked out from the definition."""

import json
import math
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest

import adaq
from adaq.zooming import measure_zooming

LINE, SQUARE = adaq.Box([0], [1]), adaq.Box([0, 0], [1, 1])
NO_STATE = adaq.Box([], [])


def problem(gap, states=LINE, actions=LINE, *, horizon=1, lipschitz=None, error=0.0, slope=0.0):
    """Return what `measure_zooming` may read of a problem. There is no closed form in it."""
    instance = SimpleNamespace(
        kernel=None, error=0.0, gap=gap, value=lambda h, x: 1 + slope * x.sum(axis=1)
    )
    found = SimpleNamespace(
        _with_budget=lambda episodes: found,
        _needs_budget=False,
        has_gap=True,
        horizon=horizon,
        state_dim=states.dim,
        state_levels=states.levels,
        action_levels=actions.levels,
        lipschitz=lipschitz,
        reward_range=(-1, 9),
        gap_error=lambda: 10 * error,
        instance=lambda seed: instance,
    )
    return found


def band(h, x, a):
    return abs(a - x)[:, 0]


@pytest.mark.parametrize(
    ("state_dim", "action_dim", "flat_dims", "power", "horizon", "z"),
    [
        (0, 1, 0, 1, 1, 0),
        (0, 1, 0, 2, 1, 0.5),
        (1, 1, 0, 1, 50, 1),
        (1, 4, 0, 1, 3, 1),
        (1, 1, 0, 4, 2, 1.75),
        (1, 2, 1, 1, 5, 2),
        (1, 4, 0, 1.5, 1, 7 / 3),
        (0, 3, 0, 8, 10, 2.625),
        (2, 4, 1, 1, 1, 3),
    ],
)
def test_ridge(state_dim, action_dim, flat_dims, power, horizon, z):
    ridge = adaq.Ridge(
        state_dim=state_dim,
        action_dim=action_dim,
        flat_dims=flat_dims,
        power=power,
        horizon=horizon,
    )
    zooming = measure_zooming(ridge, seed=horizon)
    assert zooming.by_stage == pytest.approx([z] * horizon, abs=0.06)
    assert zooming.covering_dimension == state_dim + action_dim
    assert zooming.settled
    assert not zooming.notes


def test_numbers_are_the_packing_numbers_of_the_definition():
    # H = 2 and L = 1 give the threshold 8r: an interval of length 16r, which packs 16 or 17 points.
    cone = problem(lambda h, x, a: abs(a[:, 0] - 0.5), NO_STATE, horizon=2, lipschitz=1)
    zooming = measure_zooming(cone)
    assert zooming.scales[:3] == (1, 0.5, 0.25)
    assert zooming.numbers[1][:5] == (1, 2, 4, 8, 16)
    mean = np.mean([measure_zooming(cone, seed).numbers[1] for seed in range(10)], axis=0)
    assert mean[5:] == pytest.approx([16] * 32, rel=0.12)
    assert zooming.space_numbers[10] == 1024


def test_numbers_agree_with_a_full_count_of_the_grid():
    ridge = adaq.Ridge(power=2)
    zooming, r = measure_zooming(ridge, seed=3), 2.0**-9
    points = (np.indices((512, 512)).reshape(2, -1).T + 0.5) * r
    gaps = ridge.instance(3).gap(0, points[:, :1], points[:, 1:])
    count = (gaps <= (4 + 2 * ridge.lipschitz) * r).sum()
    assert count < 0.5 * 512**2
    assert zooming.numbers[0][9] == pytest.approx(count, rel=0.05)


def slanted_valley(h, x, a):
    return abs(a[:, 0] - a[:, 1]) / 2 + (a.sum(axis=1) - 0.9) ** 2 / 3


def curved_valley(h, x, a):
    return abs(a[:, 1] - a[:, 0] ** 2) / 2 + (a[:, 0] - 0.3 - 0.3 * x[:, 0]) ** 2 / 3


def cone_and_bowl(h, x, a):
    return np.minimum(abs(a - 0.2).max(axis=1), 3 * ((a - 0.7) ** 2).sum(axis=1))


def cone_and_false_bowl(h, x, a):
    return np.minimum(abs(a - 0.2).max(axis=1), 0.01 + ((a - 0.7) ** 2).sum(axis=1))


def well_in_a_plateau(h, x, a):
    return np.minimum(abs(a - 0.3).max(axis=1), 0.02)


def flat_for_a_few_states(h, x, a):
    return (abs(a - 0.5) * np.maximum(x - 0.02, 0))[:, 0]


def in_single_precision(h, x, a):
    return (1 - (1 - (a - x)[:, 0] ** 2).astype(np.float32)).astype(float)


@pytest.mark.parametrize(
    ("gap", "states", "actions", "z"),
    [
        (slanted_valley, NO_STATE, SQUARE, 0.5),
        (curved_valley, LINE, SQUARE, 1.5),
        (cone_and_bowl, NO_STATE, SQUARE, 1),
        (cone_and_false_bowl, NO_STATE, SQUARE, 0),
        (well_in_a_plateau, LINE, SQUARE, 1),
        (flat_for_a_few_states, LINE, LINE, 2),
        (in_single_precision, LINE, LINE, 1.5),
        (lambda h, x, a: a.sum(axis=1) / 2, LINE, SQUARE, 1),
        (lambda h, x, a: np.zeros(len(a)), LINE, SQUARE, 3),
        (lambda h, x, a: band(h, x, a) ** 2, adaq.Discrete(7), LINE, 0.5),
        (lambda h, x, a: (a[:, 0] > 0.5) * x[:, 0], LINE, adaq.Discrete(2), 1),
    ],
)
def test_other_shapes(gap, states, actions, z):
    zooming = measure_zooming(problem(gap, states, actions))
    assert zooming.dimension == pytest.approx(z, abs=0.06)
    assert zooming.settled


@pytest.mark.parametrize(("shape", "z"), [({}, 1), ({"power": 2}, 1.5), ({"action_dim": 2}, 2)])
def test_lock(shape, z):
    lock = adaq.Lock(horizon=2, **shape)
    assert lock.zooming_dim == z
    assert measure_zooming(lock).dimension == pytest.approx(z, abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_detour_by_stage(seed):
    detour = adaq.problem_class("detour")(power=2.5, hard_stage=2, horizon=3)
    zooming = measure_zooming(detour, seed)
    assert zooming.by_stage == pytest.approx([1, 1, 1.6], abs=0.05)
    # Walkers that stop moving multiply, and show as a burst in the growth from scale to scale.
    assert np.diff(np.log2(zooming.numbers[0][10:])) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("kind", "parameters", "by_stage"),
    [
        # With alpha = 0 the gap is quadratic about the median call; with 1 it is |x - a|.
        ("ambulance", {"alpha": 0, "horizon": 2}, [1.5, 1.5]),
        ("ambulance", {"alpha": 1, "horizon": 2}, [1, 1]),
        # Before the last stage, Q* peaks smoothly where the survey's slope is the cost of a move.
        ("oil", {"survey": "quadratic", "horizon": 2}, [1.5, 1]),
        ("riverswim", {"horizon": 3}, [0, 0, 0]),
    ],
)
def test_benchmark_problems(kind, parameters, by_stage):
    zooming = measure_zooming(adaq.problem_class(kind)(**parameters))
    assert zooming.by_stage == pytest.approx(by_stage, abs=0.1)


class Uncompiled(adaq.Problem):
    action_space = adaq.Box(-1, 3)
    reward_range = (-9, 0)

    def step(self, stage, state, action, rng):
        return -self.gap(stage, state, action), None

    def gap(self, stage, state, action):
        return float(Decimal(action) ** 2)

    def optimal_value(self, stage, state):
        return 0.0


def test_a_users_uncompiled_problem_in_its_own_units():
    zooming = measure_zooming(Uncompiled())
    assert zooming.dimension == pytest.approx(0.5, abs=0.06)
    assert zooming.lipschitz == pytest.approx(6 * 4 / 9, rel=0.02)


def test_the_instance_takes_its_largest_stage():
    zooming = measure_zooming(problem(lambda h, x, a: band(h, x, a) ** (1, 4, 1, 2)[h], horizon=4))
    assert zooming.by_stage == pytest.approx([1, 1.75, 1, 1.5], abs=0.05)
    assert zooming.dimension == zooming.by_stage[1]


def test_stages_that_differ_only_near_the_optimum_are_told_apart():
    def gap(h, x, a):
        return band(h, x, a) * (band(h, x, a) > 1e-7 * h)

    first, second = measure_zooming(problem(gap, horizon=2, lipschitz=1)).numbers
    assert second[-1] > 100 * first[-1]


def test_a_finite_problem_is_counted_exactly():
    zooming = measure_zooming(problem(band, adaq.Discrete(5), adaq.Discrete(5)))
    assert (zooming.dimension, zooming.covering_dimension) == (0, 0)
    assert zooming.space_numbers[:4] == (1, 4, 9, 25)
    assert zooming.numbers[0][-1] == pytest.approx(5)
    # With L = 2 the threshold at r = 1/32 is 0.25, which lets in each optimum's neighbours.
    assert zooming.numbers[0][5] == pytest.approx(13)


def test_lipschitz_is_estimated_from_gap_and_value():
    # Q* = 1 + 3x - |a - x| changes by 4 + 1 along a diagonal of the max norm.
    zooming = measure_zooming(problem(band, slope=3))
    assert zooming.lipschitz == pytest.approx(5)
    assert zooming.lipschitz_estimated
    assert not measure_zooming(problem(band, lipschitz=2)).lipschitz_estimated


def on_a_grid(h, x, a):
    return band(h, x.round(4), a.round(4))


def test_scales_stop_above_the_stated_error():
    zooming = measure_zooming(problem(on_a_grid, lipschitz=2, error=1e-4))
    assert 8 * zooming.scales[-1] >= 4 * 1e-4 > 8 * zooming.scales[-1] / 2
    assert zooming.dimension == pytest.approx(1, abs=0.06)
    assert zooming.settled


@pytest.mark.parametrize(
    ("case", "note"),
    [
        (problem(on_a_grid), "may not have reached its limit"),
        (problem(band, error=0.1), "hides the scales"),
        (problem(band, error=10), "hides the scales"),
        (problem(lambda h, x, a: band(h, x, a) + 1e-6), "does not reach 0"),
        (problem(lambda h, x, a: 0.5 * (a != x)[:, 0]), "too small to find"),
    ],
)
def test_a_doubtful_dimension_is_marked(case, note):
    zooming = measure_zooming(case)
    assert not zooming.settled
    assert note in " ".join(zooming.notes)
    assert 1 <= zooming.dimension <= 2


def test_a_cusp_is_thinner_than_a_cell_and_still_counts():
    zooming = measure_zooming(problem(lambda h, x, a: np.sqrt(band(h, x, a)), LINE, SQUARE))
    assert zooming.dimension == pytest.approx(2, abs=0.06)
    assert "Assumption 2" in zooming.notes[0]


def test_a_jump_is_noted():
    zooming = measure_zooming(problem(lambda h, x, a: band(h, 0.2 + 0.5 * (x > 0.43), a)))
    assert zooming.dimension == pytest.approx(1, abs=0.06)
    assert "Theorem 1 does not apply" in zooming.notes[0]


def test_json_is_plain_and_repeatable():
    first = measure_zooming(adaq.Ridge(horizon=2), seed=5).to_json()
    assert json.loads(json.dumps(first, allow_nan=False)) == first
    assert first == measure_zooming(adaq.Ridge(horizon=2), seed=5).to_json()
    assert first != measure_zooming(adaq.Ridge(horizon=2), seed=6).to_json()
    assert math.isclose(first["measured"], 1, abs_tol=0.06)
    assert np.shape(first["zooming_numbers"]) == (2, len(first["scales"]))


def test_a_problem_without_a_gap_is_refused():
    with pytest.raises(adaq.InputError, match="blind has no gap"):
        measure_zooming(SimpleNamespace(has_gap=False, kind="blind"))

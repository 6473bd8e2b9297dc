"""`oil` and `ambulance` in several dimensions. V* is found again here, by trying every pair."""

import numpy as np
import pytest
from scipy import stats

import adaq
import sweeps
from sweeps.plan import Group
from tests.test_sweeps.store_support import fill

LINE = np.linspace(0, 1, 41)
SQUARE = np.stack(np.meshgrid(LINE, LINE, indexing="ij"), axis=-1).reshape(-1, 2)
MOVED = np.abs(SQUARE[:, None] - SQUARE).sum(axis=2)


@pytest.mark.parametrize(
    ("survey", "sharpness"), [("laplace", 1), ("laplace", 50), ("quadratic", 1)]
)
def test_v_star_of_an_oil_field(survey, sharpness):
    problem = adaq.Oil(dim=2, survey=survey, sharpness=sharpness)
    off, v = np.abs(SQUARE - 0.75).sum(axis=1), np.zeros(len(SQUARE))
    found = np.exp(-sharpness * off) if survey == "laplace" else 1 - sharpness * off**2
    for h in reversed(range(5)):
        v = (np.clip(found[:, None] - MOVED, 0, 1) + v).max(axis=1)
        assert problem.instance().value(h, SQUARE) == pytest.approx(v, abs=1e-3)
    assert problem.gap_error() < 1e-3


@pytest.mark.parametrize(("arrivals", "alpha"), [("beta", 0.25), ("uniform", 0.6), ("beta", 0)])
def test_v_star_of_two_ambulances(arrivals, alpha):
    from scipy.interpolate import RegularGridInterpolator

    problem = adaq.Ambulance(ambulances=2, arrivals=arrivals, alpha=alpha)
    quantiles = (np.arange(200) + 0.5) / 200
    calls = stats.beta(5, 2).ppf(quantiles) if arrivals == "beta" else quantiles
    drives = np.abs(SQUARE[:, None] - calls[:, None])
    answers = drives.argmin(axis=2)[..., None] == np.arange(2)
    after, v = np.where(answers, calls[:, None], SQUARE[:, None]), np.zeros(len(SQUARE))
    for h in reversed(range(5)):
        later = RegularGridInterpolator((LINE, LINE), v.reshape(41, 41))(after)
        v = (1 - alpha * MOVED / 2 + (later - (1 - alpha) * drives.min(axis=2)).mean(1)).max(1)
        assert problem.instance().value(h, SQUARE) == pytest.approx(v, abs=1e-3)
    assert problem.gap_error() < 1e-3


def test_the_nearest_ambulance_answers_and_the_first_if_tied():
    drawn = adaq.Run(adaq.Ambulance(ambulances=3), adaq.Uniform(), 1).instance
    rng, stations = np.random.default_rng(0), np.array([0.8, 0.2, 0.8])
    for _ in range(200):
        reward, after = drawn.step(0, np.full(3, 0.5), stations, rng)
        (j,) = np.flatnonzero(after != stations)
        assert j == (after[j] < 0.5)
        assert reward == pytest.approx(1 - 0.25 * 0.3 - 0.75 * abs(after[j] - stations[j]))


def test_three_ambulances_say_that_they_record_reward_alone():
    with pytest.warns(UserWarning, match="reward alone"):
        curve = adaq.simulate(adaq.Ambulance(ambulances=3), adaq.Uniform(), 10)
    assert np.isnan(curve["regret"]).all()


def test_one_dimension_keeps_its_stored_id_and_still_fills_its_column(tmp_path):
    groups = [Group(adaq.Oil(dim=dim), adaq.Inheriting(), 8, [0]) for dim in (1, 2)]
    assert groups[0].config_id == "7b9117fdddf05fdb"
    assert set(sweeps.load(fill(tmp_path, *groups))["dim"]) == {1, 2}

import numpy as np
import pytest

from adaq import InputError
from analysis import fit_curve
from analysis.fitting.budgets import fit_budgets
from tests.test_analysis.support import grid, wave


def twice(curve):
    return [curve, 1.1 * curve]


@pytest.mark.parametrize("z", [0, 0.5, 1, 1.5, 2, 3])
@pytest.mark.parametrize("phase", [0, 2, 4])
def test_a_wave_does_not_move_the_exponent(z, phase):
    k, exponent = grid(2**24), (z + 1) / (z + 2)
    fit = fit_curve(k, twice(wave(k, exponent, 0.1, phase)), log_power=0)
    assert fit.exponent == pytest.approx(exponent, abs=0.002)
    assert fit.period == pytest.approx(z + 2, abs=0.05)
    assert not fit.too_short
    assert fit.high - fit.low < 0.03


@pytest.mark.parametrize("exponent", [0.2, 0.5, 0.75, 0.9, 1.0, 1.3])
@pytest.mark.parametrize(
    "k",
    [grid(1e6), np.arange(1001.0), np.arange(100.0, 10_001, 100), 2.0 ** np.arange(20)],
    ids=["log", "every episode from 0", "every hundredth", "doublings"],
)
def test_a_power_law_is_read_on_any_grid(k, exponent):
    fit = fit_curve(k, 3 * k**exponent)
    assert fit.exponent == pytest.approx(exponent, abs=1e-3)
    assert not fit.too_short


@pytest.mark.parametrize("constant", [-20, 50, 500])
def test_a_constant_from_start_up_does_not_bias_a_smooth_curve(constant):
    k = grid(1e5)
    fit = fit_curve(k, twice(3 * k**0.5 + constant))
    assert fit.exponent == pytest.approx(0.5, abs=0.005)
    assert not fit.too_short


@pytest.mark.parametrize("z", [0, 1, 3])
def test_a_term_that_fades_with_the_cells_side_is_removed(z):
    k, exponent = grid(2**24), (z + 1) / (z + 2)
    regret = wave(k, exponent) * (1 + 4 * k ** (exponent - 1))
    fit = fit_curve(k, twice(regret))
    assert abs(fit.exponent - exponent) < abs(fit.slope - exponent) / 4 + 0.001


@pytest.mark.parametrize("period", [1, 2.5, 4, 5])
def test_a_wave_whose_period_is_not_that_of_halving_cells_does_not_mislead(period):
    k = grid(2**22)
    fit = fit_curve(k, twice(k**0.7 * np.exp(0.05 * np.sin(2 * np.pi * np.log2(k) / period))))
    assert fit.exponent == pytest.approx(0.7, abs=0.003)
    assert not fit.too_short


@pytest.mark.parametrize("power", [0.5, 1, 2, 3])
def test_a_power_of_log_k_is_logarithmic(power):
    k = grid(1e7)
    fit = fit_curve(k, 5 * np.log(k) ** power + 2)
    assert (fit.exponent, fit.too_short) == (0, False)
    assert fit.gain == pytest.approx(
        5 * (np.log(1e7) ** power - np.log(1e7 / 4) ** power) / 2, 1e-3
    )
    budgets = 4 ** np.arange(6, 13)
    assert fit_budgets({k: {0: np.log(k) ** power} for k in budgets}).gain > 0


@pytest.mark.parametrize(("exponent", "constant"), [(0.1, 0), (0.2, 0), (0.5, 30_000)])
def test_a_small_power_or_a_large_constant_is_not_logarithmic(exponent, constant):
    k = grid(1e7)
    fit = fit_curve(k, twice(k**exponent + constant))
    assert fit.gain is None
    assert fit.exponent == pytest.approx(exponent, abs=0.005)


def test_regret_that_stops_gains_nothing():
    k = grid(1e6)
    fit = fit_curve(k, twice(np.minimum(k, 40.0)))
    assert (fit.exponent, fit.gain) == (0, pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("size", [-0.9, 4])
def test_the_interval_covers_drift_that_no_seed_shows(size):
    k = grid(2**22)
    fit = fit_curve(k, twice(wave(k, 2 / 3) * (1 + size * k**-0.17)), log_power=0)
    assert fit.noise < 1e-9
    assert abs(fit.exponent - 2 / 3) > 0.003
    assert fit.low < 2 / 3 < fit.high
    assert np.sign(fit.drift) == np.sign(size)


def test_the_noise_is_the_spread_of_the_seeds_own_exponents():
    k, exponents = grid(2**20), np.array([0.59, 0.6, 0.605, 0.61])
    fit = fit_curve(k, (k / 2**18) ** exponents[:, None])
    assert fit.noise == pytest.approx(3.182 * exponents.std(ddof=1) / 2, rel=0.02)


def test_the_interval_covers_the_truth_nine_times_in_ten():
    rng, covered, widths = np.random.default_rng(7), [], []
    for _ in range(400):
        z, seeds, k = rng.uniform(0, 3), rng.choice([1, 2, 5, 10]), grid(2 ** rng.uniform(16, 26))
        exponent = (z + 1) / (z + 2)
        regret = wave(k, exponent, rng.choice([0, 0.08]), rng.uniform(0, 7))
        regret *= 1 + rng.uniform(-1, 5) * k ** -(exponent / 2)
        noise = np.exp(rng.normal(0, 0.004, (seeds, len(k))).cumsum(axis=1))
        fit = fit_curve(k, regret * noise, log_power=0)
        if not fit.too_short:
            covered.append(fit.low <= exponent <= fit.high)
            widths.append((fit.high - fit.low) / 2)
    assert len(covered) > 350
    assert np.mean(covered) >= 0.9
    assert np.median(widths) < 0.06


@pytest.mark.parametrize("power", [0.5, 1])
@pytest.mark.parametrize("z", [0, 1, 3])
@pytest.mark.parametrize("amplitude", [0, 0.08])
def test_the_interval_covers_the_exponent_beside_a_log_factor(power, z, amplitude):
    k, exponent = grid(2**22), (z + 1) / (z + 2)
    regret = twice(wave(k, exponent, amplitude) * np.log(k + 2) ** power)
    unknown, given = fit_curve(k, regret), fit_curve(k, regret, log_power=power)
    assert unknown.low < exponent < unknown.high
    assert given.exponent == pytest.approx(exponent, abs=0.002)
    assert given.high - given.low < 0.02


def test_a_curve_that_is_still_bending_is_too_short_until_the_budget_it_names():
    def fit(episodes):
        k = grid(episodes)
        return fit_curve(k, twice(wave(k, 0.5) / (1 + 3000 / k) ** 0.5))

    early = fit(2**14)
    assert early.too_short
    assert not fit(early.episodes_needed).too_short


def test_a_fit_that_begins_before_the_onset_is_too_short():
    k = grid(1e4)
    assert not fit_curve(k, k).too_short
    assert fit_curve(k, k, onset=5000).episodes_needed > 5000 * 16


def test_too_little_gives_no_estimate():
    assert fit_curve([1, 2], [1, 2]) is None
    assert fit_curve([1, 2, 3, 4], [0, 0, 0, 0]) is None
    assert fit_curve([1, 2, 3, 4], [1, 2, -1, 3]) is None
    assert fit_curve([1, 2, 3], [1, 2, 3]).too_short
    assert fit_curve([1000, 1001, 1002], [1, 2, 3]).too_short is True


def test_any_positive_curve_gives_finite_numbers():
    rng = np.random.default_rng(0)
    for _ in range(300):
        k = np.unique(rng.integers(1, 10 ** rng.integers(2, 10), rng.integers(3, 40)))
        regret = rng.normal(1, rng.choice([0, 1, 3]), (rng.integers(1, 4), len(k))).cumsum(axis=1)
        if fit := fit_curve(k, regret):
            assert np.isfinite([fit.low, fit.high, fit.noise, fit.drift]).all()
            assert fit.low <= fit.exponent < fit.high


@pytest.mark.parametrize(
    ("episodes", "regret", "message"),
    [
        ([1, 2, 3], [1, 2], "shape"),
        ([1, 3, 2], [1, 2, 3], "got 2 after 3"),
        ([1, 2, 3], [1, np.nan, 3], "finite"),
        ([1, 2, 3], [[1, 2, 3], [1]], "arrays of numbers"),
    ],
)
def test_bad_arrays_are_refused(episodes, regret, message):
    with pytest.raises(InputError, match=message):
        fit_curve(episodes, regret)


def test_across_budgets_the_interval_covers_scatter_noise_and_drift():
    rng, covered = np.random.default_rng(3), []
    for _ in range(300):
        budgets = 2 ** (24 - 2 * np.arange(rng.integers(3, 7)))
        size = rng.uniform(-3, 3)
        means = budgets**0.75 * (1 + size * budgets**-0.25) * rng.lognormal(0, 0.03, len(budgets))
        seeds = means[:, None] * rng.lognormal(0, 0.03, (len(budgets), 4))
        fit = fit_budgets({k: dict(enumerate(row)) for k, row in zip(budgets, seeds, strict=True)})
        if not fit.too_short:
            assert fit.high - fit.low < 0.4
            covered.append(fit.low <= 0.75 <= fit.high)
    assert len(covered) > 200
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("budgets", [[10**4, 10**7], [1000, 2000, 4000]])
def test_too_few_or_too_close_budgets_are_too_short(budgets):
    assert fit_budgets({k: {0: k**0.5} for k in budgets}).too_short


def test_regret_that_levels_off_has_the_exponent_zero_and_no_less():
    k = np.unique(np.geomspace(1, 1e6, 160).round())
    bounded = 100 * (1 - (1 + k / 100) ** -0.5)
    fit = fit_curve(k, [bounded, 1.1 * bounded])
    assert 0 <= fit.exponent < 0.02
    assert fit.low <= 0 <= fit.high

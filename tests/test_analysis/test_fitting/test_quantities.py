"""A recorded quantity gets a slope only where it follows a power."""

import numpy as np
import pytest

import adaq
from analysis.fitting.quantities import power_of

K = adaq.checkpoints(10**6).astype(float)


@pytest.mark.parametrize("power", [-1.5, -1 / 3, 0, 0.1, 2])
def test_a_power_is_found_through_noise_and_a_wave(power):
    assert power_of(K, np.array([5 * K**power])).power == pytest.approx(power, abs=2e-3)
    rng, held = np.random.default_rng(0), 0
    for _ in range(40):
        wave = 1 + 0.3 * np.sin(2 * np.pi * (np.log2(K) / rng.uniform(2, 5) + rng.random()))
        slope = power_of(K, K**power * wave * rng.exponential(size=(8, len(K))))
        held += not isinstance(slope, str) and slope.low <= power <= slope.high
    assert held >= 35


@pytest.mark.parametrize(
    ("values", "shape"),
    [
        (np.floor(np.log2(K) / 3), "like log K"),
        (1 / (1 + np.log(K)), "like 1/log K"),
        (np.exp(-K / 1e5), "no power"),
        (1 - np.exp(-K / 2e5), "no power"),
        (1e5 - K, "not positive"),
        (np.where(K < 5e5, K, np.nan), "has nulls"),
        (K * np.nan, "no values"),
    ],
)
def test_any_other_shape_is_named(values, shape):
    assert power_of(K, np.array([values, 2 * values])) == shape


def test_a_short_run_has_no_slope():
    k = adaq.checkpoints(100).astype(float)
    assert power_of(k, np.array([k])) == "too short"

"""v beside the fits, problems that are told K, and a known log factor."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adaq
import sweeps
from analysis import fit_curve
from analysis.fitting.budgets import fit_budgets
from analysis.fitting.samples import LogFactor
from tests.test_adaq.support import EXAMPLES, assert_same_curves


class Lonely(adaq.Problem):
    """z is 1, but only one state is ever met."""

    state_space = adaq.Box(0, 1)
    action_space = adaq.Box(0, 1)

    def reset(self, rng):
        return 0.3

    def step(self, stage, state, action, rng):
        return 1 - abs(action - state), state

    def optimal_value(self, stage, state):
        return 1.0

    def gap(self, stage, state, action):
        return abs(action - state)


def test_the_prediction_stands_beside_the_theory_and_bears_on_no_verdict(run):
    sweep = {"episodes": 2**18, "problem": Lonely(), "agent": adaq.Adaptive()}
    results = sweeps.run(sweep, "out")
    (row,), (zoomed,) = results.to_json(), sweeps.zoom(sweep)
    assert row["visited_dim"] == zoomed.to_json()["visited_dim"] == pytest.approx(0, abs=0.05)
    assert (row["predicted"], row["theory"]) == pytest.approx((1 / 2, 2 / 3), abs=0.015)
    for text in (repr(results), results.report.read_text(), results._repr_html_()):
        assert f"{row['predicted']:.3f}" in text
        assert "a prediction of the exponent, not a theorem" in text
    legend = results.plot("exponents").legends[0].get_texts()
    assert "predicted: (v+1)/(v+2)" in [text.get_text() for text in legend]


@pytest.mark.slow
def test_the_needle_gets_one_exponent_near_its_lower_bound(run):
    for name in ("needle.py", "needle.toml"):
        shutil.copy(EXAMPLES / name, name)
    sweeps.run("needle.toml", "out", episodes=2**20, seeds=4)
    results = sweeps.run("needle.toml", "out")
    ((found, theory, verdict),) = {(f.estimate, f.theory, f.verdict) for f in results.fits}
    assert found.low < theory == 2 / 3 < found.high
    assert found.exponent == pytest.approx(2 / 3, abs=0.06)
    assert verdict == "consistent"
    assert "The problem is told K" in repr(results)

    # A longer run meets another instance, so it has not gone on from the shorter one.
    problem, rows = adaq.problem_class("needle:Needle", ".")(), sweeps.load("out")
    last = rows.query("seed == 0 and episode == episodes == 2**22")["regret"].item()
    assert last == adaq.simulate(problem, adaq.Adaptive(), 2**22)["regret"][-1]
    assert adaq.Run(problem, adaq.Adaptive(), 1000).instance.height == pytest.approx(0.2)

    (zoomed,) = sweeps.zoom("needle.toml")
    assert (zoomed.zooming.settled, zoomed.visited_dim) == (False, None)
    assert "K = 16,777,216" in " ".join(zoomed.notes)
    with pytest.raises(adaq.InputError, match="no instance without a budget"):
        adaq.measure_zooming(problem)


class Fine(Lonely):
    height: float = 1e-8

    def gap(self, stage, state, action):
        return min(abs(action - 0.3137), self.height)


@pytest.mark.parametrize("height", [1e-8, 1e-13])
def test_zoom_says_that_a_needle_is_too_fine(height):
    (found,) = sweeps.zoom({"problem": Fine(height=height)})
    assert (found.zooming.settled, found.visited_dim) == (False, None)
    assert "finer than the scales tried" in found.notes[0]


class OwnArgument(Lonely):
    def setup(self, rng, spare=0.3):
        self.start = spare

    def reset(self, rng):
        return self.start


class OtherName(OwnArgument):
    def setup(self, rng, budget):
        self.start = 30 / budget


def test_only_an_argument_that_is_required_or_named_episodes_is_given_k():
    plain = adaq.simulate(Lonely(), adaq.Adaptive(), 100)
    for problem in (OwnArgument(), OtherName()):
        assert_same_curves(adaq.simulate(problem, adaq.Adaptive(), 100), plain)


@pytest.mark.parametrize("power", [0.5, 2])
def test_a_known_log_factor_is_divided_out(power):
    k = adaq.checkpoints(2**22)
    regret = k**0.6 * np.log(k) ** power
    assert fit_curve(k, regret).exponent > 0.61
    assert fit_curve(k, regret, log_power=power).exponent == pytest.approx(0.6, abs=1e-3)
    finals = {2**n: {0: 2 ** (0.6 * n) * n**power} for n in range(12, 22, 2)}
    assert fit_budgets(finals, LogFactor.of_curve(power)).exponent == pytest.approx(0.6, abs=1e-3)
    logarithmic = fit_curve(k, 5 * np.log2(k), log_power=1)
    assert (logarithmic.exponent, logarithmic.gain) == pytest.approx((0, 5))


def test_every_output_says_that_a_log_factor_was_divided_out(tmp_path):
    k, file = adaq.checkpoints(2**20), tmp_path / "curves.csv"
    pd.DataFrame({"episode": k, "regret": k**0.5 * np.log(k)}).to_csv(file, index=False)
    results = sweeps.analyze(file, z=0, log_power=1)
    (row,) = json.loads(json.dumps(results.to_json()))
    assert (row["exponent"], row["log_power"]) == pytest.approx((0.5, 1), abs=1e-3)
    for text in (repr(results), results.report.read_text(), results._repr_html_()):
        assert "divided by (ln k)^1" in text
    assert r"(\ln k)^{1}" in Path(results.folder, "tables/exponents.tex").read_text()
    assert "divided by" not in sweeps.analyze(file, z=0).report.read_text()
    for bad in (-1, np.nan, 11):
        with pytest.raises(adaq.InputError, match="--log-power must be from 0 to 10"):
            sweeps.analyze(file, log_power=bad)

import json

import numpy as np
import pandas as pd
import pytest

import adaq
from analysis import VERDICTS, fit_table, lost_optimism
from tests.test_analysis.support import config, fit_one, fit_real, grid, table, wave

K = grid(2**24)


@pytest.mark.parametrize(
    ("regret", "facts", "verdict", "words"),
    [
        (wave(K, 2 / 3), {"zooming_dim": 1}, "consistent", "contains (z+1)/(z+2) = 0.667"),
        (wave(K, 0.5), {"zooming_dim": 1}, "consistent", "only an upper bound"),
        (wave(K, 0.8), {"zooming_dim": 1}, "above the bound", "the theorem covers"),
        (np.sqrt(K * np.log(K + 1)), {"zooming_dim": 0}, "consistent", "(z+1)/(z+2) = 0.500"),
        (K**0.5 * np.log(K + 1), {"zooming_dim": 0}, "consistent", "(log K)^0.9 would explain"),
        (K**0.5 * np.log(K + 1) ** 3, {"zooming_dim": 0}, "above the bound", "take (log K)^3.0"),
        (K**0.524, {"measured_z": 0}, "consistent", "error of the measured"),
        (50 * np.log(K + 1), {"zooming_dim": 0}, "logarithmic", "in each doubling"),
        (50 * np.log(K + 1), {}, "logarithmic", "in each doubling"),
        (K, {"zooming_dim": 1}, "above the bound", "linear"),
        (K**0.5, {}, "no bound", "z unknown"),
        (K**0.5, {"zooming_dim": np.nan, "bound": np.inf}, "no bound", "z unknown"),
        (0 * K, {}, "no regret", "zero"),
        (1e-17 * K, {}, "no regret", "zero"),
        (-K, {}, "no regret", "negative"),
        (np.nan * K, {}, "unknown regret", "reward"),
        (K**0.5, {"knows_budget": True}, "needs budgets", "slope here is 0.50"),
        (K**0.5, {"gap_error": 1e-3}, "grid error", "0.001 an episode"),
        (K / (1 + K / 2**21) ** 0.5, {"zooming_dim": 0}, "too short", "Run about"),
    ],
)
@pytest.mark.parametrize("seeds", [1, 3])
def test_each_verdict_has_a_reason_and_strict_json(regret, facts, verdict, words, seeds):
    fit = fit_one(K, regret, seeds, **facts)
    assert fit.verdict == verdict
    assert verdict in VERDICTS
    assert words in f"{fit.reason} {fit.advice}"
    assert json.loads(json.dumps(fit.to_json(), allow_nan=False))["verdict"] == verdict


def test_json_has_the_documented_fields():
    columns = {"reward": K / 2, "cells": np.round(K**0.5)}
    fit = fit_one(K, K**0.75, 2, columns, zooming_dim=2, covering_dim=3, measured_z=1.9)
    expected = {
        "episodes": 2**24,
        "seeds": 2,
        "zooming_dim": 2,
        "covering_dim": 3,
        "theory": 0.75,
        "exponent": 0.75,
        "low": 0.745,
        "high": 0.755,
        "z_from_cells": 2,
        "regret": 1.025 * 2**18,
        "regret_se": 0.025 * 2**18,
        "reward": 0.5,
        "reward_se": 0,
        "cells": 4096,
        "cells_se": 0,
    }
    assert {key: fit.to_json()[key] for key in expected} == pytest.approx(expected, rel=0.005)
    assert fit.to_json()["problem"] == {"kind": "toy"}


@pytest.mark.parametrize(
    ("kind", "more", "theory", "verdict", "bound"),
    [
        ("adaptive", {}, 2 / 3, "above the bound", 1e9),
        ("contextual_zooming", {}, 2 / 3, "above the bound", None),
        ("mine:Agent", {}, 2 / 3, "above the bound", None),
        ("net", {}, 0.8, "consistent", None),
        ("inheriting", {}, 0.8, "consistent", None),
        ("zoomrl", {"zooming_dim": None}, 0.8, "consistent", None),
        ("net", {"from_file": True}, 2 / 3, "above the bound", None),
    ],
)
def test_an_agent_is_set_beside_its_own_rate_and_bound(kind, more, theory, verdict, bound):
    facts = {"zooming_dim": 1, "covering_dim": 3, "bound": 1e9} | more
    (fit,) = fit_table(table("a", K, K**0.8), {"a": config(agent={"kind": kind}, **facts)})
    row = fit.to_json()
    assert (row["theory"], row["verdict"], row["bound"]) == (pytest.approx(theory), verdict, bound)
    assert row["theory_formula"] in fit.reason


def test_the_fit_does_not_depend_on_z():
    regret = wave(K, 0.7) + 100
    assert len({fit_one(K, regret, zooming_dim=z).estimate for z in (None, 0, 1, 3)}) == 1


def test_seeds_that_disagree_are_too_noisy():
    curves = pd.concat(
        table("a", K, (K / 2**20) ** e, 1).assign(seed=seed) for seed, e in enumerate((0.5, 0.55))
    )
    assert fit_table(curves, {"a": config(zooming_dim=0)})[0].verdict == "too noisy"


def test_caveats_are_noted():
    fit = fit_one(K, K**0.5, 1, zooming_dim=0, planned_seeds=8, gap_error=2**-13)
    assert fit.verdict == "consistent"
    unfinished, one_seed, grid_error = fit.notes
    assert "1 of 8 seeds" in unfinished
    assert "One seed" in one_seed
    assert "50% of the regret" in grid_error
    assert fit_one(K, K**0.5, zooming_dim=0, planned_seeds=4, gap_error=1e-6).notes == ()


def test_an_empty_or_unfinished_sweep():
    assert fit_table(pd.DataFrame(), {}) == []
    fits = fit_table(table("b", K, K**0.5), {"a": config(), "b": config()})
    assert [(fit.verdict, fit.seeds) for fit in fits] == [("no runs", 0), ("no bound", 4)]


def test_rows_may_come_in_any_order():
    curves = pd.concat([table("a", K, wave(K, 0.6)), table("b", K, K**0.8)])
    configs = {"a": config(), "b": config()}
    assert fit_table(curves.sample(frac=1, random_state=0), configs) == fit_table(curves, configs)


def test_ragged_seeds_are_cut_to_one_range_and_a_stub_is_left_out():
    grids = [np.arange(1.0, 100_001), np.arange(50.0, 90_001, 50), grid(3e5), grid(300)]
    curves = pd.concat(
        table("a", k, (1 + 3 * seed) * k**0.6, 1).assign(seed=seed) for seed, k in enumerate(grids)
    )
    (fit,) = fit_table(curves, {"a": config(300_000)})
    assert fit.exponent == pytest.approx(0.6, abs=1e-6)
    assert (fit.seeds, fit.runs.reached) == (3, 90_000)
    assert fit.regret == pytest.approx(4 * 90_000**0.6)
    assert "1 seed that stopped" in fit.notes[0]


def test_different_runs_under_one_seed_are_refused_and_not_pooled():
    with pytest.raises(adaq.InputError, match="seed 0 has episode 1 twice"):
        fit_table(pd.concat([table("a", K, K), table("a", K, 2 * K)]), {"a": config()})
    with pytest.raises(adaq.InputError, match="got 'b'"):
        fit_table(table("b", K, K), {"a": config()})


def test_an_agent_that_is_told_k_is_fitted_across_its_own_budgets_only():
    frames, configs = [], {}
    for version, exponent in (("old", 0.9), ("new", 0.75)):
        for episodes in (2**12, 2**15, 2**18, 2**21):
            k, key = grid(episodes), f"{version}{episodes}"
            frames.append(table(key, k, k * episodes ** (exponent - 1)))  # each curve is linear
            configs[key] = config(episodes, knows_budget=True, agent_version=version)
    fits = fit_table(pd.concat(frames), configs)
    assert [fit.exponent for fit in fits] == pytest.approx([0.9] * 4 + [0.75] * 4)
    assert (fits[-1].method, fits[-1].along_curve.exponent) == ("across budgets", pytest.approx(1))


def test_names_leave_out_defaults_and_stay_distinct():
    problems = [adaq.Ridge(), adaq.Ridge(power=2), adaq.Ridge(power=2.0000001)]
    configs = {
        str(i): config(problem={"kind": "ridge", **problem.parameters()})
        for i, problem in enumerate(problems)
    }
    names = [fit.problem_name for fit in fit_table(pd.DataFrame(), configs)]
    assert names == ["ridge", "ridge power=2.0", "ridge power=2.0000001"]


@pytest.mark.parametrize(
    ("steps", "depth", "gap_error", "lost"),
    [
        (K / 2, 0.01, 0, True),
        (np.minimum(K, 2**20), 0.1, 0, False),
        (K / 200, 0.1, 0, False),
        (K / 2, 1e-6, 0, False),
        (K / 2, 0.01, 0.02, False),
        (K * np.nan, 1, 0, False),
    ],
    ids=["lasting", "over", "rare", "harmless", "within the grid's error", "unknown"],
)
def test_only_shortfalls_that_last_and_matter_are_lost_optimism(steps, depth, gap_error, lost):
    curves = table("a", K, K**0.75, short_steps=steps, shortfall=steps * depth)
    assert lost_optimism(curves, 1, gap_error) is lost


@pytest.mark.parametrize("bonus", [0.25, 0.4])
def test_a_small_bonus_loses_optimism_on_the_band(bonus):
    fit = fit_real(adaq.Ridge(), adaq.Adaptive(bonus=bonus), 2**24, seeds=1)
    assert fit.verdict == "lost optimism"


def test_the_default_bonus_is_consistent_on_the_band():
    fit = fit_real(adaq.Ridge(), adaq.Adaptive(), 2**22, seeds=3)
    assert fit.verdict == "consistent"
    assert fit.exponent == pytest.approx(2 / 3, abs=0.03)
    assert fit.z_from_cells == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("episodes", [1_000, 10_000, 100_000])
def test_five_stages_at_z_two_are_too_short(episodes):
    fit = fit_real(adaq.Ridge(action_dim=2, flat_dims=1, horizon=5), adaq.Adaptive(), episodes)
    assert fit.verdict == "too short"
    assert fit.to_json()["episodes_needed"] >= 1e7


@pytest.mark.parametrize(("episodes", "horizon"), [(10_000, 5), (2**18, 1)])
def test_random_actions_have_exponent_one(episodes, horizon):
    fit = fit_real(adaq.Ridge(horizon=horizon), adaq.agent_class("uniform")(), episodes, seeds=4)
    assert fit.exponent == pytest.approx(1, abs=0.005)
    assert fit.verdict == "above the bound"


@pytest.mark.parametrize("batch", [2000, 10**9], ids=["several batches", "one batch"])
def test_a_fit_does_not_depend_on_the_rest_of_its_table(batch, monkeypatch):
    monkeypatch.setattr("analysis.fitting.table._BATCH", batch)
    rng, curves = np.random.default_rng(0), {}
    for n, exponent in enumerate(np.linspace(0.5, 0.9, 6)):
        k = K if n % 3 else grid(2**18)
        shapes = wave(k, exponent, phase=n), k**exponent + 40, 9 * np.log(k + 1), k**exponent - 30
        for m, regret in enumerate(shapes):
            noisy = regret * rng.lognormal(0, 0.01, len(k))
            curves[f"{n}/{m}"] = table(f"{n}/{m}", k, noisy, seeds=1 + 3 * (n % 2))
    configs = {key: config(int(rows["episode"].max())) for key, rows in curves.items()}
    together = fit_table(pd.concat(curves.values()), configs)
    assert len({fit.verdict for fit in together}) > 1
    for fit in together:
        (alone,) = fit_table(curves[fit.key], {fit.key: configs[fit.key]})
        assert (fit.estimate, fit.verdict) == (alone.estimate, alone.verdict)

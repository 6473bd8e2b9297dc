"""The summary, the importances and the powers, against sums that are worked out apart."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from adaq import InputError
from analysis import Study, Trial, fit_table, print_table
from analysis.answers import Answers
from analysis.selection import selected
from sweeps.results import Results
from tests.test_analysis.support import config, sweep


def results_of(regret, problems, agents, seeds=4, facts=lambda problem, agent: {}):
    """`regret(problem, agent, seed)` is a final regret, or None for a pair that did not run."""
    rows, configs = [], {}
    for key, (problem, agent) in enumerate(product(problems, agents)):
        finals = [regret(problem, agent, seed) for seed in range(seeds)]
        if None not in finals:
            rows += [(str(key), seed, 1, value) for seed, value in enumerate(finals)]
            parts = {"kind": "toy"} | problem, {"kind": "mine"} | agent
            configs[str(key)] = config(1, *parts, **facts(problem, agent))
    curves = pd.DataFrame(rows, columns=["config", "seed", "episode", "regret"])
    return Results(None, tuple(fit_table(curves, configs)), None, ())


def grid_of(**axes):
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def noise(seed):
    return 1 + 0.01 * seed


def test_the_summary_is_the_geometric_mean_of_the_ratios_to_each_best():
    means = np.array([[10, 12, 30], [1000, 900, 800], [5, 2, 4]])
    results = results_of(
        lambda p, a, seed: means[p["n"], a["m"]] * noise(seed),
        grid_of(n=range(3)),
        grid_of(m=range(3)),
    )
    summary = results.summary()
    assert summary.agent.tolist() == ["mine m=1", "mine m=0", "mine m=2"]
    assert summary.relative.tolist() == pytest.approx(np.cbrt([1.2 * 1.125, 1.25 * 2.5, 3 * 2]))
    assert summary.worst.tolist() == pytest.approx([1.2, 2.5, 3])
    assert summary.wins.tolist() == [1, 1, 1]
    assert repr(results).startswith("mine m=1 has the least regret across 3 problems.")


def test_a_setting_that_failed_or_did_not_run_is_marked_and_does_not_lead():
    def regret(problem, agent, seed):
        return None if (problem["n"], agent["m"]) == (1, 1) else agent["m"] * noise(seed)

    def facts(problem, agent):
        return {"failures": {9: "no"}} if (problem["n"], agent["m"]) == (2, 2) else {}

    results = results_of(regret, grid_of(n=range(3)), grid_of(m=[1, 2, 3]), facts=facts)
    assert results.summary()[["agent", "marks"]].to_numpy().tolist() == [
        ["mine m=3", ""],
        ["mine m=1", "is ranked on 2 of 3 problems"],
        ["mine m=2", "failed on 1 problem; is ranked on 2 of 3 problems"],
    ]
    assert "of the settings that are ranked on them all" in repr(results)
    assert "mine m=1 averages 1.00, but is ranked on 2 of 3 problems." in repr(results)


def test_a_problem_with_no_regret_counts_in_the_wins_alone():
    results = results_of(
        lambda p, a, seed: (a["m"] + p["n"]) * noise(seed), grid_of(n=[0, 1]), grid_of(m=[0, 2])
    )
    assert results.summary()[["relative", "wins"]].to_numpy() == pytest.approx(
        np.array([[1, 2], [3, 0]])
    )


@pytest.mark.parametrize("gap", [0, 0.05, 0.5])
def test_the_intervals_cover_even_when_the_winners_are_lucky(gap):
    rng, covered = np.random.default_rng(0), []

    def regret(problem, agent, seed):
        return problem["horizon"] ** 1.5 * np.exp(gap * agent["m"]) * rng.lognormal(0, 0.3)

    for _ in range(25):
        results = results_of(regret, grid_of(horizon=[1, 2, 4, 8]), grid_of(m=range(8)), seeds=8)
        summary, powers = results.summary(), results.scaling("horizon")
        true = np.exp(gap * summary.agent.str[-1].astype(int))
        relative = (summary.low <= true) & (true <= summary.high)
        covered.append([relative.mean(), ((powers.low < 1.5) & (powers.high > 1.5)).mean()])
    assert np.mean(covered, axis=0).min() >= 0.93


def test_importance_is_the_share_of_the_variance_of_log_regret():
    def regret(problem, agent, seed):
        # The effect of `b` changes sign between the problems, and still counts.
        return problem["scale"] * np.exp(agent["a"] + agent["b"] * problem["sign"]) * noise(seed)

    agents = grid_of(a=[0, 1, 2], b=[0, 1], unread=["x", "y"])
    found = results_of(regret, grid_of(scale=[1, 100], sign=[1, -1]), agents).importance()
    assert found.parameter.tolist() == ["a", "b", "unread"]
    assert found.importance.tolist() == pytest.approx([8 / 11, 3 / 11, 0])
    assert set(found.agent) == {"mine"}


def test_parameters_that_matter_only_jointly_share_the_importance():
    agents = grid_of(a=[0, 1], b=[0, 1], unread=[0, 1])
    results = results_of(lambda _, a, seed: (1 + (a["a"] ^ a["b"])) * noise(seed), [{}], agents)
    assert results.importance().importance.tolist() == pytest.approx([0.5, 0.5, 0])


def test_parameters_that_vary_in_step_are_one_and_a_lone_unread_one_gets_zero():
    agents = [{"a": n, "b": -n} for n in (1, 2)] + [{"kind": "other", "unread": n} for n in (1, 2)]
    found = results_of(lambda _, a, seed: a.get("a", 3) * noise(seed), [{}], agents).importance()
    assert found[["parameter", "importance"]].to_numpy().tolist() == [["a and b", 1], ["unread", 0]]


def test_a_parameter_that_differs_only_between_problems_has_no_importance_to_give():
    def regret(problem, agent, seed):
        return agent["a"] * noise(seed) if agent["b"] == problem["n"] else None

    results = results_of(regret, grid_of(n=[1, 2]), grid_of(a=[1, 2], b=[1, 2]))
    assert results.importance().parameter.tolist() == ["a"]


def test_four_configurations_get_all_three_answers():
    results = results_of(
        lambda p, a, seed: p["horizon"] ** 2 * a["bonus"] * noise(seed),
        grid_of(horizon=[1, 2]),
        grid_of(bonus=[1, 3]),
    )
    screen = " ".join(repr(results).split())
    assert screen.startswith("mine bonus=1 has the least regret across 2 problems.")
    assert "For mine, only bonus varies." in screen
    assert "mine bonus=1 2.00 [2.00, 2.00]" in screen


def test_an_agent_that_failed_is_named_beside_the_ranking():
    def facts(problem, agent):
        return {"failures": {9: "It broke"}} if agent["m"] == 1 else {}

    results = results_of(lambda _, a, s: a["m"] * noise(s), [{}], grid_of(m=[1, 2, 3]), facts=facts)
    assert "the others' budget: mine m=1." in repr(results)
    assert "It broke" in repr(results)


def test_a_search_gives_an_unread_parameter_about_nothing_though_it_drifts_with_the_others():
    rng, trials = np.random.default_rng(0), []
    for number in range(60):
        width = 1 if number < 15 else 0.3  # A sampler closes in on its best trial.
        a, b, unread = 0.5 + width * rng.uniform(-0.5, 0.5, 3)
        value = np.exp(12 * (a - 0.5) ** 2 + 0.7 * b + rng.normal(0, 0.02))
        point = {"a": a, "b": b, "unread": unread}
        pruned = Trial(number, "pruned", 0.1, point, projected=value)
        trials.append(pruned if value > 4 else Trial(number, "complete", value, point))
    study = Study("search", "regret", dict.fromkeys(point, "linear"), trials, agent="mine")
    effects = Answers((), [study]).effects
    assert [(e.agent, e.parameter, e.study) for e in effects] == [
        ("mine", name, "search") for name in ("a", "b", "unread")
    ]
    assert (effects[0].importance > 0.9, effects[2].importance < 0.02) == (True, True)
    assert sum(effect.importance for effect in effects) == pytest.approx(1)


def test_a_power_is_fitted_for_each_setting_of_the_other_parameters():
    def regret(problem, agent, seed):
        h = problem["horizon"]
        return (2.0**h if agent["rule"] == "greedy" else h ** problem["p"]) * noise(seed)

    results = results_of(
        regret, grid_of(horizon=[1, 2, 4, 8], p=[1, 2]), grid_of(rule=["ucb", "greedy"])
    )
    found = results.scaling("horizon").set_index(["problem", "agent"])
    assert found.power["toy p=1", "mine rule=ucb"] == pytest.approx(1)
    assert found.power["toy p=2", "mine rule=ucb"] == pytest.approx(2)
    assert found.fits.tolist() == [True, False, True, False]
    assert "none fits" in repr(results)
    assert results.scaling("p").fits.isna().all()
    with pytest.raises(InputError, match=r"Did you mean 'horizon'\? .* horizon, p\."):
        results.scaling("horizn")


CONFIGS = {
    "a": config(10, {"kind": "oil", "size": 1}, {"kind": "net", "size": 5}),
    "b": config(20, {"kind": "oil", "size": 2, "dim": 2}, {"kind": "mine", "floor": 2}),
}


@pytest.mark.parametrize(
    ("where", "keys"),
    [("agent == 'net'", "a"), ("floor > 1", "b"), ("dim == 1", "a"), ("problem_size < 3", "ab")],
)
def test_where_uses_the_columns_of_load(where, keys):
    assert selected(CONFIGS, where) == list(keys)


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("flor > 1", "Did you mean 'floor'"),
        ("agent == net", "Text needs quotes"),
        ("seed < 2", "differs within a configuration"),
        ("floor = 2", "Write a condition"),
        ("floor", "not a condition"),
        ("floor >", "cannot evaluate"),
        ("agent == 'Mine'", "no configuration matches.*agents: net, mine"),
    ],
)
def test_a_bad_where_is_explained(where, words):
    with pytest.raises(InputError, match=words):
        selected(CONFIGS, where)


@pytest.mark.parametrize("shape", [(1, 4), (2, 2), (70, 1), (1, 70), (6, 12)])
def test_a_sweep_of_any_shape_fits_on_one_screen(shape):
    fits = sweep(*shape)
    for options in ({"width": 80, "force_terminal": True}, {"width": 160}):
        print_table(fits, Console(file=(out := io.StringIO()), **options))
        assert len(out.getvalue().splitlines()) <= 47
        assert ("has the least regret" in out.getvalue().splitlines()[0]) == (shape[1] > 1)
        assert "consistent" in out.getvalue()

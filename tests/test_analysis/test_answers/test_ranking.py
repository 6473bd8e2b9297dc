import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from analysis import compare, fit_table, print_table
from analysis.answers.ranking import contests
from analysis.report.summary import remarks
from tests.test_analysis.support import config, grid, table

K = np.array([1.0, 2.0])


def ranked(finals, measure="regret", **facts):
    """Fits of agents with these final results, by seed."""
    rows = [
        {"config": name, "seed": seed, "episode": k, "regret": np.nan} | {measure: value * k / 2}
        for name, values in finals.items()
        for seed, value in enumerate(values)
        for k in K
    ]
    configs = {name: config(2, agent={"kind": name}, **facts.get(name, {})) for name in finals}
    return fit_table(pd.DataFrame(rows), configs)


def test_agents_are_ranked_by_regret_and_tested_against_the_winner_seed_by_seed():
    fits = ranked({"steady": [18, 28, 38.1], "best": [10, 20, 30], "erratic": [5, 15, 100]})
    assert [fit.to_json()["rank"] for fit in fits] == [2, 1, 3]
    (contest,) = contests(fits)
    assert [s.outcome for s in contest.standings] == ["best", "worse", "may be best"]
    assert contest.standings[0].interval[1] == pytest.approx(20 + 4.303 * 10 / 3**0.5, abs=0.01)


def test_without_regret_the_most_reward_wins():
    fits = ranked({"a": [1, 1.1], "b": [2, 2.1]}, "reward")
    assert [fit.rank for fit in fits] == [2, 1]
    assert [(s.mean, s.outcome) for s in contests(fits)[0].standings] == [
        (pytest.approx(1.025), "best"),
        (pytest.approx(0.525), "worse"),
    ]


def test_equal_agents_share_a_rank_and_one_with_failed_seeds_has_none():
    finals = {"a": [1, 2], "b": [1, 2], "c": [5, 6], "failed": [0.1, 0.1]}
    fits = ranked(finals, failed={"failures": {2: "no"}})
    assert [fit.rank for fit in fits] == [1, 1, 3, None]


def test_among_equal_agents_a_given_one_is_seldom_called_worse():
    rng, worse = np.random.default_rng(0), []
    for _ in range(25):
        fits = ranked({str(agent): rng.normal(100, 40, 12) for agent in range(12)})
        worse += [standing.outcome == "worse" for standing in contests(fits)[0].standings]
    assert 0 < np.mean(worse) < 0.07


def test_the_terminal_leads_with_the_ranking():
    out = io.StringIO()
    print_table(ranked({"slow": [9, 9.5, 9.1], "fast": [1, 1.2, 1]}), Console(file=out, width=120))
    lines = out.getvalue().splitlines()
    assert lines[0] == "fast has the least regret on toy."
    assert lines[1].startswith("The other is clearly worse. But 3 seeds are few")
    assert lines[3].startswith("Ranking by final regret")
    assert lines[6].split()[:3] == ["1", "fast", "1.07"]


@pytest.mark.parametrize("seeds", [8, 32])
def test_the_better_agent_is_seldom_called_worse_when_its_rival_has_rare_bad_seeds(seeds):
    rng, in_ranking, in_comparison = np.random.default_rng(0), [], []
    for _ in range(150):
        risky = rng.normal(100, 1, seeds) + 50 * (rng.random(seeds) < 1 / seeds)
        fits = ranked({"risky": risky, "steady": rng.normal(100 + 49 / seeds, 1, seeds)})
        in_ranking += [s.outcome for s in contests(fits)[0].standings if s.fit.key == "steady"]
        in_comparison.append(compare(fits[1], fits[0]).outcome)
    assert max(in_ranking.count("worse"), in_comparison.count("worse")) <= 0.05 * 150


def test_many_seeds_show_a_small_lead_and_need_no_warning():
    rng, out = np.random.default_rng(0), io.StringIO()
    fits = ranked({"a": rng.normal(100, 2, 64), "b": rng.normal(105, 2, 64)})
    print_table(fits, Console(file=out, width=120))
    assert "The other is clearly worse.\n" in out.getvalue()


def test_the_terminal_shows_no_interval_that_belies_its_outcome():
    out = io.StringIO()
    fits = ranked({"steady": [5.7, 5.8, 5.6, 5.9], "erratic": [9, 45, 14, 29]})
    assert compare(fits[1], fits[0]).result.ratio_low > 1
    print_table(fits, Console(file=out, width=120))
    assert "minus the baseline's" in out.getvalue()
    assert out.getvalue().split()[-1] == "unclear"


def test_like_advice_is_given_once():
    k = grid(2**12)
    shares = {"a": 0.5, "b": 0.9, "c": 0.7}
    curves = pd.concat(table(n, k, k, short_steps=s * k, shortfall=k) for n, s in shares.items())
    fits = fit_table(curves, {name: config(2**12, agent={"kind": name}) for name in shares})
    ((rows, text),) = remarks(fits)
    assert rows == "Rows 1-3"
    assert "Row 2 is the furthest off" in text
    assert "90.0%" in text


def test_a_winner_with_a_far_outlier_gets_the_warning_at_many_seeds_too():
    (contest,) = contests(ranked({"risky": [100] * 63 + [1000], "steady": [200] * 64}))
    assert (contest.standings[1].outcome, contest.doubtful) == ("worse", True)


def test_four_seeds_show_that_a_noisy_agent_with_five_times_the_regret_is_worse():
    rng = np.random.default_rng(0)
    finals = {str(n): (100 + 10 * n) * rng.lognormal(0, 0.15, 4) for n in range(24)}
    (contest,) = contests(ranked(finals | {"bad": [250, 400, 600, 800]}))
    assert (contest.standings[-1].fit.key, contest.standings[-1].outcome) == ("bad", "worse")


@pytest.mark.parametrize("spreads", [[0.5] * 16, [0.5] * 3 + [0.02] * 13, [0.02] * 15 + [0.6]])
def test_pooling_the_noise_seldom_calls_an_equal_agent_worse(spreads):
    rng, worse = np.random.default_rng(0), 0
    for _ in range(100):
        finals = {str(n): rng.lognormal(-(s**2) / 2, s, 4) for n, s in enumerate(spreads)}
        (contest,) = contests(ranked(finals))
        worse += sum(s.outcome == "worse" for s in contest.standings if s.fit.key == "15")
    assert worse <= 5


def test_the_advised_number_of_seeds_settles_a_tie():
    rng = np.random.default_rng(0)

    def runner_up(seeds, noise):
        return contests(ranked({"a": 100 + noise(seeds), "b": 130 - noise(seeds)}))[0].standings[1]

    tie = runner_up(4, lambda seeds: np.resize([15.0, -15.0], seeds))
    assert (tie.outcome, 8 <= tie.seeds_needed <= 32) == ("may be best", True)
    again = [runner_up(tie.seeds_needed, lambda n: rng.normal(0, 24, n)) for _ in range(50)]
    assert 0.6 < np.mean([standing.outcome == "worse" for standing in again]) < 1


@pytest.mark.parametrize(("crossing", "said"), [(2**15, True), (2**10, False)])
def test_a_lead_that_changed_hands_lately_is_reported(crossing, said):
    k, out = grid(2**16), io.StringIO()
    curves = [table("early", k, k**0.7), table("late", k, k**0.5 * (0.9 * crossing) ** 0.2)]
    configs = {name: config(2**16, agent={"kind": name}) for name in ("early", "late")}
    print_table(fit_table(pd.concat(curves), configs), Console(file=out, width=120))
    assert out.getvalue().startswith("late has the least regret")
    assert ("early was ahead after a quarter of the episodes" in out.getvalue()) == said


def test_remarks_that_differ_only_in_their_numbers_are_one():
    k = grid(2**12)
    powers = {"a": 0.5, "b": 0.7, "c": 0.9}
    curves = pd.concat(table(name, k, k**power) for name, power in powers.items())
    configs = {name: config(2**12, agent={"kind": name}, knows_budget=True) for name in powers}
    ((rows, text),) = remarks(fit_table(curves, configs))
    assert (rows, text[:34]) == ("Rows 1-3", "As in row 1: The agent is told K, ")

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis import compare_agents, fit_table, paired
from tests.test_analysis.support import config, grid, table


def test_the_interval_is_that_of_the_paired_t_test():
    a, b = np.random.default_rng(0).normal(10, 1, (2, 9))
    result = paired(dict(enumerate(a)), dict(enumerate(b)))
    assert (result.low, result.high) == pytest.approx(stats.ttest_rel(a, b).confidence_interval())


def test_pairs_are_matched_by_seed_and_not_by_position():
    result = paired({1: 101.0, 2: 202.0, 3: 301.5, 9: 5.0}, {3: 300.0, 2: 200.0, 1: 100.0, 7: 1e6})
    assert (result.seeds, result.difference, result.sign) == (3, 1.5, 1)


def test_the_ratios_interval_covers_the_true_ratio():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(500):
        instance = rng.lognormal(0, 0.3, 8)
        a, b = instance * rng.lognormal(0, 0.1, (2, 8)) * [[1.3], [1.0]]
        result = paired(dict(enumerate(a)), dict(enumerate(b)))
        covered += result.ratio_low <= 1.3 <= result.ratio_high
    assert 0.91 <= covered / 500 <= 0.98


def test_what_cannot_be_known_is_none():
    assert paired({0: 1.0}, {1: 1.0}) is None
    assert paired({0: np.nan}, {0: 1.0}) is None
    one = paired({0: 2.0}, {0: 1.0})
    assert (one.ratio, one.low, one.ratio_low, one.sign) == (2.0, None, None, 0)
    assert paired({0: 1.0, 1: 2.0}, {0: 0.0, 1: 0.0}).ratio is None


def test_agents_meet_the_first_one_on_the_same_problem_and_budget():
    k, short = grid(2**12), grid(2**10)
    curves = [table("a", k, k), table("b", k, k / 2), table("c", k, k), table("d", short, short)]
    configs = {
        "a": config(2**12, agent={"kind": "a"}),
        "b": config(2**12, agent={"kind": "b"}),
        "c": config(2**12, {"kind": "elsewhere"}, {"kind": "b"}),
        "d": config(2**10, agent={"kind": "b"}),
    }
    (found,) = compare_agents(fit_table(pd.concat(curves), configs))
    assert (found.fit.key, found.baseline.key, found.outcome) == ("b", "a", "better")
    assert found.result.ratio == pytest.approx(0.5)


def test_without_regret_more_reward_is_better():
    k = grid(2**12)
    curves = [table("a", k, np.nan, reward=k / 2), table("b", k, np.nan, reward=k)]
    configs = {key: config(2**12, agent={"kind": key}) for key in "ab"}
    (found,) = compare_agents(fit_table(pd.concat(curves), configs))
    assert (found.measure, found.outcome, found.result.difference) == ("reward", "better", 0.5)

"""Identical seeds count as one, unless independent runs could well have coincided."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from analysis import compare, fit_table
from analysis.answers import Answers
from analysis.answers.ranking import contests
from analysis.fitting.table import with_recorded
from analysis.report.headlines import which_setting
from analysis.report.summary import remarks
from analysis.report.tables import exponents_csv
from sweeps.tuning.validation import WinnerCheck, warnings_of
from tests.test_analysis.support import config, grid


def bandit(stream, share=0.3, episodes=1000, noisy=True):
    """Return the curves of an agent that plays the worse of two arms with this chance."""
    rng = np.random.default_rng(stream)
    means = np.where(rng.random(episodes) < share, 0.3, 0.6)
    rewards = rng.random(episodes) < means if noisy else means
    steps = {"regret": 0.6 - means, "realized_regret": 0.6 - rewards, "reward": rewards}
    k = grid(episodes).astype(int)
    return pd.DataFrame({"episode": k} | {name: np.cumsum(x)[k - 1] for name, x in steps.items()})


def fits_of(agents, **facts):
    """`agents` maps each kind to its seeds' curves."""
    frames = [
        run.assign(config=kind, seed=seed)
        for kind, runs in agents.items()
        for seed, run in enumerate(runs)
    ]
    episodes = int(frames[0]["episode"].max())
    configs = {kind: config(episodes, agent={"kind": kind}, **facts) for kind in agents}
    return fit_table(pd.concat(frames), configs)


def test_thirty_copies_say_what_one_seed_says_and_name_the_cause():
    good, bad = bandit(0, 0.1), bandit(0, 0.5)
    fits = fits_of({"good": [good] * 30, "bad": [bad] * 30}, planned_seeds=30)
    for fit, alone in zip(fits, fits_of({"good": [good], "bad": [bad]}), strict=True):
        assert (fit.seeds_text, fit.regret_se, fit.estimate) == ("1 of 30", None, alone.estimate)
        assert not any("Unfinished" in note for note in fit.notes)
    (contest,) = contests(fits)
    assert [(s.outcome, s.interval[0]) for s in contest.standings] == [
        ("best", None),
        ("may be best", None),
    ]
    assert "independent seeds would help" in which_setting(Answers(fits))[1][0]
    comparison = compare(*fits)
    assert (comparison.outcome, comparison.result.seeds) == ("unclear", 1)
    note = remarks(fits)[0][1]
    assert "30 seeds gave only 1 distinct run" in note
    assert "a generator with a fixed seed" in note
    assert note in exponents_csv("s", fits)
    check = WinnerCheck("problem", 1000, *fits, comparison)
    study = SimpleNamespace(
        problems=[check.problem], space={}, settings=SimpleNamespace(keep_optimism=False)
    )
    assert note in warnings_of(study, {}, [check])


@pytest.mark.parametrize("columns", [["regret", "realized_regret", "reward"], ["regret"]])
def test_some_copies_count_once_each(columns):
    runs = [bandit(stream)[["episode", *columns]] for stream in range(3)]
    mixed, distinct = fits_of({"mixed": runs + runs[:1] * 7, "distinct": runs})
    assert mixed.seeds_text == "3 of 10"
    assert (mixed.regret, mixed.regret_se) == (distinct.regret, distinct.regret_se)


@pytest.mark.parametrize(
    "runs",
    [
        [bandit(stream, episodes=4) for stream in range(100)],
        [bandit(0, 1.0, noisy=False)] * 7 + [bandit(0, 0.5, noisy=False)],
        [bandit(stream // 6, noisy=False) for stream in range(8)],
    ],
    ids=["short runs", "most never find the reward", "two instances without noise"],
)
def test_runs_that_coincide_by_chance_all_count(runs):
    (fit,) = fits_of({"agent": runs})
    assert len({run.to_numpy().tobytes() for run in runs}) < len(runs) == fit.seeds
    assert fit.regret == pytest.approx(np.mean([run["regret"].iloc[-1] for run in runs]))


@pytest.mark.parametrize(
    ("kind", "share", "noisy", "outcome"),
    [
        ("hct", 0.8, False, "worse"),
        ("mine:Constant", 1.0, False, "worse"),
        ("mine:FixedSeed", 0.8, False, "unclear"),
        ("hct", 0.8, True, "unclear"),
    ],
)
@pytest.mark.parametrize("rival_varies", [True, False])
def test_only_a_result_without_randomness_is_exact(kind, share, noisy, outcome, rival_varies):
    rival = [bandit(stream * rival_varies, 0.1, noisy=False) for stream in range(8)]
    fits = fits_of({kind: [bandit(0, share, noisy=noisy)] * 8, "rival": rival})
    assert compare(*fits).outcome == outcome
    standing = contests(fits)[0].standings[1]
    assert (standing.outcome == "worse", standing.interval[0]) == (outcome == "worse", None)


@pytest.mark.parametrize(("values", "seeds"), [([2, 2, 2], [0]), ([1, 2, 2], [0, 1, 2])])
def test_recorded_values_count_once_only_if_they_are_copies_too(values, seeds):
    rows = pd.DataFrame({"seed": range(3), "value": np.array(values, float)})
    rows = rows.assign(config="agent", column="x", episode=1000, note=None)
    (fit,) = with_recorded(fits_of({"agent": [bandit(0)] * 3}), rows)
    assert fit.recorded["x"].seeds == seeds

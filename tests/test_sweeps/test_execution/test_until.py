"""`--until`: the choice of each step, on made-up curves, and whole sweeps in this process."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import adaq
import sweeps
from analysis import fit_table
from analysis.fitting.comparisons import compare_agents
from cluster import InlinePool
from sweeps.driver import precision
from sweeps.driver.precision import Refinement
from tests.test_analysis.support import config, fit_one, grid, simulated
from tests.test_sweeps.store_support import assert_same_rows, ridge

FIT = fit_one(grid(2**20), grid(2**20) ** 0.7)


@pytest.fixture
def _stated_noise(monkeypatch):
    """Made-up fits have no runs to resample."""
    monkeypatch.setattr(precision, "_seed_noise", lambda fit: fit.estimate.noise)


def pursue(reading, seeds=range(8), width=0.02, exponent=lambda k: 0.7, cap=np.inf):
    """Return each step's seeds and doublings. `reading` gives half-width, noise and verdict."""

    def fit_up_to(groups, episode):
        half, noise, verdict = reading(len(groups[-1].seeds), np.log2(episode))
        e = exponent(np.log2(episode))
        found = replace(FIT.estimate, exponent=e, low=e - half, high=e + half, noise=noise)
        found = replace(found, too_short=verdict == "too short")
        return replace(FIT, estimate=found, verdict=verdict)

    refinement, steps = (
        Refinement([ridge(seeds, 2**10), ridge(seeds, 2**20)], width, lambda _: cap),
        [],
    )
    refinement.look(fit_up_to)
    while not refinement.over:
        (group,) = refinement.groups
        steps.append((len(set(group.seeds)), group.episodes.bit_length() - 1))
        refinement.look(fit_up_to)
    return steps, refinement.shortfall


@pytest.mark.usefixtures("_stated_noise")
def test_it_adds_whatever_limits_the_interval():
    assert pursue(lambda n, k: (0.1 / n**0.5,) * 2 + ("consistent",)) == ([(16, 20), (32, 20)], "")
    by_episodes = pursue(lambda n, k: (0.019 + (22 - k) / 500, 0.001, "consistent"))
    assert by_episodes == ([(8, 21), (8, 22)], "")
    short = pursue(
        lambda n, k: (0.01, 0.005, "too short" if k < 21 else "consistent"), [5, 2**48 - 1]
    )
    assert short == ([(8, 20), (8, 22), (8, 23), (8, 24), (8, 25)], "")
    assert pursue(lambda n, k: (0.01, 0.001, "consistent")) == ([], "")


@pytest.mark.usefixtures("_stated_noise")
def test_one_lucky_interval_does_not_stop_it():
    steps, _ = pursue(lambda n, k: (0.015 if k == 21 or k >= 24 else 0.04, 0.001, "consistent"))
    assert steps[-1] == (8, 28)


@pytest.mark.usefixtures("_stated_noise")
def test_a_narrow_interval_does_not_stop_it_while_the_exponent_moves():
    def narrow(n, k):
        return 0.015, 0.004, "consistent"

    steps, why = pursue(narrow, exponent=lambda k: 0.7 + 0.004 * min(k, 22))
    assert (steps, why) == ([(8, 21), (8, 22), (8, 23), (8, 24)], "")
    assert "still unsteady" in pursue(narrow, exponent=lambda k: 0.004 * k)[1]


@pytest.mark.usefixtures("_stated_noise")
def test_it_stops_before_the_cap():
    steps, why = pursue(lambda n, k: (0.04, 0.001, "consistent"), cap=2**25)
    assert (steps, "the cap" in why) == ([(8, 21), (8, 22)], True)


@pytest.mark.usefixtures("_stated_noise")
def test_it_stops_spending_where_work_does_not_help():
    steps, why = pursue(lambda n, k: (0.1, 0.1, "lost optimism"), range(2))
    assert (steps, "lost optimism" in why) == ([], True)
    steps, why = pursue(lambda n, k: (0.04, 0.001, "consistent"))
    assert (len(steps), "stopped narrowing" in why) == (9, True)


@pytest.mark.parametrize(("state_dim", "step"), [(0, (16, 2**20)), (1, (8, 2**21))])
def test_noise_that_bends_the_curve_gets_seeds_and_start_up_gets_episodes(state_dim, step):
    """With no state, regret rests on a few cells, and so each seed's curve is rough."""
    group = replace(ridge(range(8), 2**20), problem=adaq.Ridge(state_dim=state_dim))
    curves = simulated(group.problem, adaq.Adaptive(), 2**20, seeds=8)
    (fit,) = fit_table(curves, {"a": config(2**20, agent={"kind": "adaptive"})})
    assert fit.estimate.noise < (fit.high - fit.low) / 4
    refinement = Refinement([group], 0.005)
    refinement.look(lambda groups, episode: fit)
    assert (len(refinement.groups[0].seeds), refinement.groups[0].episodes) == step


SWEEP = {
    "episodes": 2**12,
    "seeds": 2,
    "problem": adaq.Ridge(),
    "agent": [adaq.Adaptive(), adaq.Adaptive(bonus=0.01), adaq.Net()],
}


def test_a_sweep_reaches_the_width_and_resumes_to_the_same_rows(run, capsys):
    results = sweeps.run(SWEEP, "out", until=0.08)
    longest = {fit.agent_name: fit for fit in sorted(results.fits, key=lambda f: f.config.episodes)}
    good, lost, told = (longest[f"{n}"] for n in sorted(longest, key=lambda n: (n[0], "0.01" in n)))
    assert (lost.verdict, lost.config.episodes, lost.seeds) == ("lost optimism", 2**12, 2)
    assert told.method == "across budgets"
    assert (good.high - good.low) / 2 <= 0.08
    for fit in (good, told):
        assert (fit.verdict, fit.seeds >= 8) == ("consistent", True)
    said = capsys.readouterr().err
    assert "1 of 3 exponents" in said
    assert "net on ridge: it is fitted across budgets, where no precision" in said
    assert (sweeps.status("out").left, sweeps.status("out").earlier) == (0, 0)

    sweeps.run(SWEEP, "stopped", until=0.08, max_minutes=1e-9)
    assert "the time ran out" in capsys.readouterr().err
    sweeps.run(SWEEP, "stopped", until=0.2)
    sweeps.run(SWEEP, "stopped", until=0.08, prune=True)
    assert_same_rows(Path("stopped"), Path("out"))
    capsys.readouterr()
    sweeps.run(SWEEP, "out", until=0.08)
    stored = sweeps.load("out")["run_id"].nunique()
    assert f"0 done now, {stored} already stored" in capsys.readouterr().err


def test_the_interval_of_a_fixed_grid_covers_what_the_grid_alone_costs(run):
    """At z = 0 the slope across these budgets is 0.54, but the grid costs K^(2/3)."""
    sweep = {"problem": adaq.Ridge(state_dim=0), "agent": adaq.Net(), "seeds": 8}
    fit = sweeps.run(sweep | {"episodes": [4**n for n in range(6, 11)]}, "out").fits[-1]
    assert fit.verdict == "consistent"
    assert fit.exponent < 0.6 < 2 / 3 < fit.high


def test_each_step_is_queued_behind_the_earlier_ones(run, monkeypatch):
    turns, submit = [], InlinePool.submit

    def record(pool, jobs):
        turns.extend(job.turn for job in jobs if job.state_file)
        submit(pool, jobs)

    monkeypatch.setattr(InlinePool, "submit", record)
    sweeps.run(SWEEP | {"agent": adaq.Adaptive()}, "out", until=0.08)
    assert turns == sorted(turns)
    assert len(set(turns)) > 1


def test_the_order_in_which_budgets_were_added_does_not_choose_the_baseline(run):
    first, second = adaq.Adaptive(), adaq.Inheriting()
    for episodes, agents in ((64, [first, second]), (128, [second]), (128, [first, second])):
        results = sweeps.run(SWEEP | {"episodes": episodes, "agent": agents}, "out")
    baselines = [each.baseline.config.agent["kind"] for each in compare_agents(results.fits)]
    assert baselines == ["adaptive", "adaptive"]


@pytest.mark.parametrize(
    "options",
    [
        {"until": 0},
        {"until": 2},
        {"until": np.nan},
        {"max_minutes": 1},
        {"until": 0.1, "max_minutes": 0},
    ],
)
def test_a_goal_that_cannot_be_met_is_refused_before_anything_is_written(tmp_path, options):
    with pytest.raises(adaq.InputError, match=r"until|max-minutes"):
        sweeps.run(SWEEP, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_added_runs_count_as_the_sweeps_for_as_long_as_it_keeps_their_start(run):
    sweep = SWEEP | {"agent": adaq.Adaptive()}
    sweeps.run(sweep, "out", until=0.08)
    done = sweeps.status("out").done
    assert sweeps.dry_run(sweep, "out", prune=True).set_aside == 0
    sweeps.run(sweep | {"agent": [adaq.Adaptive(), adaq.Uniform()]}, "out", prune=True)
    found = sweeps.status("out")
    assert (found.done, found.earlier, found.left) == (done + 2, 0, 0)
    sweeps.run(sweep | {"episodes": 100}, "out", prune=True)
    assert set(sweeps.load("out")["episodes"]) == {100}

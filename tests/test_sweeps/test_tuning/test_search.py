"""Searches on a real Ray, checked through Optuna's own reader and against direct simulation."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

import adaq
import analysis
import sweeps
from sweeps.cli import main, show
from sweeps.plan import FIRST_SEED
from sweeps.sweepfile import read_sweep
from sweeps.tuning.pruners import MedianPruner, SafePruner
from sweeps.tuning.settings import read_studies
from sweeps.tuning.trials import score, stops_of
from sweeps.tuning.validation import warnings_of
from tests.ray_support import without_ray

K = 2048
BAND = f"""\
episodes = {K}
seeds = 2
[[problem]]
kind = "ridge"
[[agent]]
kind = "adaptive"
[tune]
trials = 14
seeds = 2 # a trial
check_multiple = 4
validation_seeds = 3
bonus = {{ low = 0.05, high = 20, log = true }}
"""
PEAK = """\
import adaq

class Peak(adaq.Problem):
    action_space = adaq.Discrete(2)

    def step(self, stage, state, action, rng):
        return 0.25 + 0.5 * action, state

class Biased(adaq.Adaptive):
    style: str = "plain"

    def check(self, problem, episodes):
        if self.style == "refused":
            raise adaq.InputError("this style is refused")
        super().check(problem, episodes)

    def setup(self, task):
        if self.style == "crash":
            raise ZeroDivisionError("this style crashes")
        super().setup(task)
"""


def trials_in(out: Path, name: str | None = None) -> list[optuna.trial.FrozenTrial]:
    storage = JournalStorage(JournalFileBackend(str(out / "tuning" / "journal.log")))
    return optuna.load_study(study_name=name, storage=storage).trials


def history(out: Path) -> list[tuple]:
    return [(t.params, t.state, t.value, t.intermediate_values) for t in trials_in(out)]


def mean_regret(bonus, seeds, episodes=K, problem=None):
    problem, agent = problem or adaq.Ridge(), adaq.Adaptive(bonus=bonus)
    return np.mean([adaq.simulate(problem, agent, episodes, seed)["regret"][-1] for seed in seeds])


def seeds_of(role, count):
    return range(FIRST_SEED[role], FIRST_SEED[role] + count)


@pytest.fixture(scope="module")
def band(tmp_path_factory):
    folder = tmp_path_factory.mktemp("band")
    (folder / "band.toml").write_text(BAND)
    with without_ray(tmp_path_factory.mktemp("ray")):
        return sweeps.tune(folder / "band.toml", folder / "out", workers=1)


def test_each_trial_is_scored_by_its_own_runs_and_no_winner_is_pruned(band):
    trials = trials_in(band.folder)
    true = [mean_regret(trial.params["bonus"], seeds_of("tuning", 2)) for trial in trials]
    assert len(trials) == 14
    assert {trial.state for trial in trials} == {TrialState.COMPLETE, TrialState.PRUNED}
    for trial, value in zip(trials, true, strict=True):
        assert trial.state == TrialState.PRUNED or trial.value == pytest.approx(value)
    assert band.studies[0].best == trials[np.argmin(true)].params
    stored = sweeps.load(band.folder, role="tuning").groupby("bonus")["episode"].max()
    assert {
        t.params["bonus"]: t.last_step if t.state == TrialState.PRUNED else K for t in trials
    } == (stored.to_dict())


def test_the_result_comes_from_fresh_seeds_at_both_budgets(band, capsys):
    (study,) = json.loads(json.dumps(band.to_json(), allow_nan=False))
    fresh = seeds_of("validation", 3)
    for check, episodes in zip(study["validation"], (K, 4 * K), strict=True):
        winner, default = (mean_regret(b, fresh, episodes) for b in (study["best"]["bonus"], 2))
        assert check["winner"]["regret"] == pytest.approx(winner)
        assert check["paired"]["difference"] == pytest.approx(winner - default)
        assert check["paired"]["low"] < winner - default < check["paired"]["high"]
    show.tuning(band, as_json=False)
    assert f"{default:.4g}" in capsys.readouterr().out


def test_tuning_runs_never_count_as_evaluation_and_the_tuned_file_is_ready(band):
    assert sweeps.load(band.folder).empty
    assert set(sweeps.load(band.folder, role=None)["role"]) == {"tuning", "validation"}
    (group,) = read_sweep(band.sweep_file).plan.groups
    assert (group.agent, group.episodes, group.seeds) == (band.studies[0].winner, K, range(2))
    assert band.studies[0].summary.title in band.report.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("high = 20", "high = 10", "was from 0.05 to 20 on a log scale and is now from 0.05 to 10"),
        ("trials", "delta = [0.1, 0.2]\ntrials", "delta was not set"),
        ("trials", 'objective = "reward"\ntrials', "was regret and is now reward"),
        ("2 # a trial", "3", "number of seeds was 2"),
    ],
)
def test_a_changed_search_is_refused(band, tmp_path, no_ray, old, new, message):
    before = history(band.folder)
    (tmp_path / "changed.toml").write_text(BAND.replace(old, new))
    with pytest.raises(adaq.InputError, match=message):
        sweeps.tune(tmp_path / "changed.toml", band.folder)
    assert history(band.folder) == before


def test_a_study_that_is_killed_and_extended_equals_an_undisturbed_one(band, tmp_path, no_ray):
    path, out = tmp_path / "band.toml", tmp_path / "out"
    path.write_text(BAND.replace("trials = 14", "trials = 12"))
    journal = out / "tuning" / "journal.log"
    # This part runs on Ray, and the rest of the study without it.
    # The driver kills itself at a known point: the fourth trial is about to be told its score.
    script = (
        "import os, optuna, sweeps\n"
        "tell = optuna.Study.tell\n"
        "optuna.Study.tell = lambda s, t, *a, **k: "
        "os.kill(os.getpid(), 9) if t.number == 3 else tell(s, t, *a, **k)\n"
        f"sweeps.tune({str(path)!r}, {str(out)!r}, workers=1)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert [trial.state.is_finished() for trial in trials_in(out)] == [True, True, True, False]
    journal.write_bytes(journal.read_bytes() + b'{"op_code":5,"worker')
    journal.with_name("journal.log.lock").touch()

    sweeps.tune(path, out, workers=1, report=False)
    assert history(out) == history(band.folder)[:12]
    path.write_text(BAND.replace("seeds = 2 # a trial", ""))  # Left out, it stays as it was.
    assert sweeps.tune(path, out, workers=1, report=False).to_json() == band.to_json()
    assert history(out) == history(band.folder)
    assert not sweeps.load(out, role=None).duplicated(["run_id", "episode"]).any()


def test_a_shared_grid_on_two_workers_scores_the_mean_over_problems(tmp_path, ray_home):
    text = BAND.replace('"ridge"', '"ridge"\npower = [1, 2]').replace("trials = 14", "")
    text = (
        text[: text.index("bonus")] + 'bonus = [0.5, 2, "paper"]\nfirst_depth = {low=0, high=1}\n'
    )
    (tmp_path / "grid.toml").write_text(text + 'sampler = "grid"\nshared = true\npruner = "none"')
    (study,) = sweeps.tune(tmp_path / "grid.toml", tmp_path / "out", 2, report=False).studies
    values = {tuple(trial.params.values()): trial.value for trial in trials_in(tmp_path / "out")}
    assert values.keys() == {(bonus, depth) for bonus in (0.5, 2, "paper") for depth in (0, 1)}
    each = [mean_regret(0.5, seeds_of("tuning", 2), K, adaq.Ridge(power=p)) for p in (1, 2)]
    assert values[0.5, 0] == pytest.approx(np.mean(each))
    assert (study.count("complete"), len(study.checks)) == (6, 4)


def test_failed_trials_do_not_end_a_study_on_reward(tmp_path, ray_home, capsys):
    (tmp_path / "peak_problem.py").write_text(PEAK)
    (tmp_path / "own.toml").write_text("""
        episodes = 50
        seeds = 1
        [[problem]]
        kind = "peak_problem:Peak"
        [[agent]]
        kind = "peak_problem:Biased"
        [tune]
        sampler = "grid"
        seeds = 1
        validation_seeds = 2
        bonus = [0.1, 30]
        style = ["plain", "refused", "crash"]
    """)
    with pytest.raises(SystemExit) as stop:
        main(["tune", str(tmp_path / "own.toml"), "--out", str(tmp_path / "out"), "--json"])
    (study,) = json.loads(capsys.readouterr().out)
    assert (stop.value.code, study["objective"], study["trials"]["failed"]) == (1, "reward", 4)
    for words in ("this style is refused", "this style crashes"):
        assert sum(words in cause for cause in study["failures"].values()) == 2
    assert study["best"] == {"bonus": 0.1, "style": "plain"}
    assert read_sweep(tmp_path / "out" / "tuned.toml").plan.groups[0].agent.bonus == 0.1


@pytest.mark.parametrize(
    ("direction", "best", "so_far", "pruned"),
    [
        ("minimize", 50, 49, False),
        ("minimize", 50, 51, True),
        # Half-way at 1.1 an episode, with at most 2 from here on, ends at 1.55 at best.
        ("maximize", 1.5, 1.1, False),
        ("maximize", 1.6, 1.1, True),
    ],
)
def test_the_safe_pruner_waits_until_a_trial_cannot_win(direction, best, so_far, pruned):
    study = optuna.create_study(direction=direction, pruner=SafePruner(100, most_reward=2))
    trial = study.ask()
    trial.report(so_far, 50)
    assert not trial.should_prune()
    study.tell(study.ask(), best)
    assert trial.should_prune() == pruned


@pytest.mark.parametrize(("rate", "pruned"), [(2.9, False), (3.1, True)])
def test_the_median_pruner_compares_growing_regret_at_one_episode(rate, pruned):
    study = optuna.create_study(pruner=MedianPruner(start=25))
    for other in range(1, 6):
        trial = study.ask()
        for episode in (10, 25):
            trial.report(other * episode, episode)
        study.tell(trial, other * 100)
    trial = study.ask()
    trial.report(rate * 10, 10)
    assert not trial.should_prune()
    trial.report(rate * 25, 25)
    assert trial.should_prune() == pruned


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_a_bonus_tuned_at_a_short_budget_is_exposed_at_a_long_one(tmp_path, ray_home):
    text = BAND.replace(str(K), "4096").replace("seeds = 2 # a trial", "").replace("= 14", "= 30")
    (tmp_path / "band.toml").write_text(text.replace("check_multiple = 4", "check_multiple = 4096"))
    (study,) = sweeps.tune(tmp_path / "band.toml", tmp_path / "out", workers=1).studies
    long = study.summary.validations[-1]
    assert 0.25 < study.best["bonus"] < 0.55
    assert (long.episodes, long.winner_lost_optimism, long.default_lost_optimism) == (
        2**24,
        True,
        False,
    )
    assert "lost optimism at 2^24" in study.warnings[0]


def test_the_exponent_objective_is_the_mean_of_each_problems_fit(tmp_path):
    (tmp_path / "band.toml").write_text(BAND + 'objective = "exponent"')
    (study,) = read_studies(read_sweep(tmp_path / "band.toml"))
    episodes = adaq.checkpoints(10**8)
    curves = [[{"episode": episodes, "regret": episodes**power}] for power in (0.5, 0.7)]
    assert score(study, curves) == pytest.approx(0.6, abs=0.005)
    assert stops_of(study) == [K]


@pytest.mark.parametrize(
    ("winner", "lost", "expected"),
    [
        ((60, 600), False, []),
        ((60, 1500), False, ["loses its lead at 8,192 episodes: it is worse"]),
        ((60, 600), True, ["lost optimism at 8,192 episodes"]),
        ((100, 600), False, ["On fresh seeds the winner is not clearly better"]),
    ],
)
def test_warnings_follow_the_checks(band, tmp_path, winner, lost, expected):
    (tmp_path / "band.toml").write_text(BAND)
    (study,) = read_studies(read_sweep(tmp_path / "band.toml"))
    checks = []
    for check, ours, theirs in zip(band.studies[0].checks, winner, (100, 1000), strict=True):
        result = analysis.paired(
            {0: ours - 1, 1: ours, 2: ours + 1}, dict.fromkeys(range(3), theirs)
        )
        optimism = replace(check.winner.optimism, lost=lost and check.episodes > K)
        changed = {
            "winner": replace(check.winner, optimism=optimism),
            "comparison": replace(check.comparison, result=result),
        }
        checks.append(replace(check, problem=study.problems[0], **changed))
    warnings = warnings_of(study, {"bonus": 0.5}, checks)
    assert all(words in text for words, text in zip(expected, warnings, strict=True))
    assert "low end of its range" in warnings_of(study, {"bonus": 0.05}, checks)[-1]

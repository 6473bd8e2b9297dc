"""`record` in a sweep: stored, added afterwards, edited, pooled, tuned and shown."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adaq
import cluster
import sweeps
from sweeps.driver import recording
from sweeps.store import final_states
from tests.test_adaq import tampering
from tests.test_sweeps.test_execution.gated import GatedSweep, outcome
from tests.test_sweeps.test_execution.own_code import CODE

FUNCTIONS = """
def root(run):
    with open("calls", "a") as file:
        file.write("x")
    return run.seed + run.episode ** 0.5

def tree(run):
    cells = run.trained.partition.cells()
    return {"deepest": cells["depth"].max(), "seen": run.episode > 10 or None}

def share(run): return run.episode / run.episodes
def wordy(run): return "deep"
def clashing(run): return {"regret": 1}
def late(run): return {"bonus": 7} if run.episode > 50 else {}
def regret(run): return 1
def two(run, more): return 1
def needs_a_number(run): return float(__import__("os").environ["NUMBER"])
def distance(run): return {"off": (run.agent.bonus - 3) ** 2 + run.episode}
"""


@pytest.fixture
def sweep(run, monkeypatch):
    """Write the sweep file and the module, and return the file's name. `run` sets the scene."""

    monkeypatch.setattr(recording, "_TRIAL_SECONDS", 0.0)

    def write(*record, code="", episodes=100, agents='"inheriting"', problem="ridge", more=""):
        Path("mine.py").write_text(CODE + FUNCTIONS + code)
        Path("s.toml").write_text(
            f"episodes = {episodes}\nseeds = 2\nrecord = {json.dumps(record)}\n"
            f'[[problem]]\nkind = "{problem}"\n[[agent]]\nkind = {agents}\n{more}'
        )
        return "s.toml"

    return write


def calls():
    count = len(Path("calls").read_text())
    Path("calls").write_text("")
    return count


def assert_roots(folder="out", plus=0):
    rows = sweeps.load(folder)
    np.testing.assert_allclose(rows["root"], rows["seed"] + rows["episode"] ** 0.5 + plus)


def test_values_are_added_afterwards_and_only_once(sweep):
    sweeps.run(sweep(), "out")
    before = sweeps.load("out")
    assert sweeps.dry_run(sweep("mine:root"), "out").runs_left == 2
    sweeps.run("s.toml", "out")
    assert calls() == len(before) + 3  # The trial calls it at episodes 1, 2 and 4.
    sweeps.run(sweep("mine:root", "mine:tree", "policy_regret"), "out")
    assert calls() == 3
    sweeps.run("s.toml", "out")
    assert calls() == 0
    sweeps.run("s.toml", "fresh")
    after = sweeps.load("out")
    pd.testing.assert_frame_equal(after, sweeps.load("fresh"))
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert list(after)[len(before.columns) :] == ["root", "deepest", "seen", "policy_regret"]
    assert after["seen"].isna().equals(after["episode"] <= 10)
    assert_roots()
    direct = adaq.Run(adaq.Ridge(), adaq.Inheriting(), 100, seed=1)
    direct.advance()
    assert after["policy_regret"].iloc[-1] == adaq.policy_regret(direct)


def test_an_edited_function_has_values_of_its_own_and_the_old_ones_stay(sweep, capsys):
    sweeps.run(sweep("mine:root"), "out")
    shutil.copytree("out", "old")
    edited = "def root(run): return run.seed + run.episode ** 0.5 + 1\n"
    sweeps.run(sweep("mine:root", code=edited), "out")
    assert "mine:root has changed" in capsys.readouterr().err
    assert_roots(plus=1)
    table = pd.read_parquet("out/recorded")
    assert table.groupby("version").size().tolist() == [len(sweeps.load("out"))] * 2

    (fit,) = sweeps.analyze(["old", "out"], "both").fits
    finals = {name: quantity.final for name, quantity in fit.recorded.items()}
    assert finals == {"root (old)": 10.5, "root (out)": 11.5}
    calls()
    sweeps.run(sweep("mine:root"), "out")
    assert_roots()
    assert calls() == 0


def test_pooling_takes_each_runs_values_from_the_folder_that_has_them(sweep):
    sweeps.run(sweep(), "bare")
    sweeps.run(sweep("mine:root"), "a")
    Path("s.toml").write_text(Path("s.toml").read_text().replace("seeds = 2", "seeds = [1, 5]"))
    sweeps.run("s.toml", "b")
    (fit,) = sweeps.analyze(["bare", "a", "b"], "all").fits
    assert fit.recorded["root"].finals == {0: 10, 1: 11, 5: 15}


def test_a_function_that_fails_gives_nulls_and_one_note(sweep, capsys, monkeypatch):
    agents = '["inheriting", "uniform"]'
    results = sweeps.run(
        sweep("mine:tree", "mine:wordy", "mine:needs_a_number", agents=agents), "out"
    )
    log, rows = capsys.readouterr().err, sweeps.load("out")
    assert not results.failed
    assert log.count("gives no value") == 3
    assert "mine:tree gives no value for uniform on ridge, at episode 1" in log
    assert "no attribute 'partition' (mine.py, line" in log
    assert "must return a number or a dict of numbers, got the str 'deep'" in log
    assert rows["deepest"].isna().equals(rows["agent"] == "uniform")
    assert rows[["wordy", "needs_a_number"]].isna().all(axis=None)
    assert "no attribute" in results.report.read_text()

    monkeypatch.setenv("NUMBER", "4")
    sweeps.run("s.toml", "out")
    assert sweeps.load("out")["needs_a_number"].isna().all()
    fits = sweeps.run("s.toml", "out", redo=True).fits
    assert (sweeps.load("out")["needs_a_number"] == 4).all()
    assert fits[0].recorded["needs_a_number"].error is None


@pytest.mark.parametrize(
    ("code", "name"),
    [
        (
            "LAST = [0]\ndef f(run):\n    LAST.append(run.episode)\n    return LAST[-1] - LAST[-2]",
            "LAST",
        ),
        ("TOP = 0\ndef f(run):\n    global TOP\n    return (TOP := max(TOP, run.episode))", "TOP"),
        ("def f(run, seen=[]):\n    seen.append(1)\n    return len(seen)", r"f\.seen"),
        ("def f(run):\n    f.n = getattr(f, 'n', 0) + 1\n    return f.n", r"f\.n"),
        ("RNG = np.random.default_rng(0)\ndef f(run): return RNG.random()", "a random generator"),
        # This starts afresh in each run, but not in one that is resumed.
        (
            "S = [0]\ndef f(run):\n    S[0] = S[0] * (run.episode > 1) + 1\n    return S[0]",
            "S",
        ),
    ],
)
def test_a_function_that_keeps_state_is_refused_by_name(sweep, code, name):
    for command in (sweeps.check, lambda file: sweeps.run(file, "out")):
        with pytest.raises(adaq.InputError, match=f"mine:f gives other values.* because {name} "):
            command(sweep("mine:f", code=code))
    assert sweeps.load("out").empty


def test_a_function_may_keep_a_cache_and_a_log(sweep):
    code = """
ROOTS, LOG = {}, []
def f(run):
    LOG.append(run.episode)
    if run.episode not in ROOTS:
        ROOTS[run.episode] = run.episode ** 0.5
    return ROOTS[run.episode]
"""
    assert sweeps.run(sweep("mine:f", code=code), "out").fits[0].recorded["f"].final == 10


def test_values_from_before_and_after_a_data_file_changed_are_not_mixed(sweep, capsys):
    file = sweep("mine:f", code="def f(run): return float(Path('pay.txt').read_text())")
    sweeps.run(file, "out")
    shutil.copytree("out", "old")
    Path("pay.txt").write_text("3")
    sweeps.run(file, "out", seeds=4)
    assert "mine:f depends on pay.txt" in capsys.readouterr().err
    assert set(sweeps.load("out")["f"]) == {3}
    assert not Path("out/set-aside").exists()
    (fit,) = sweeps.analyze(["old", "out"], "both").fits
    assert {name: each.final for name, each in fit.recorded.items()} == {
        "f (old)": 0.5,
        "f (out)": 3,
    }


def test_no_mean_is_taken_over_only_the_seeds_that_have_a_finite_value(sweep):
    code = """
def diverges(run): return 1.0 if run.seed == 0 else float("inf")
def fails(run): return 1 / run.seed
def ends_badly(run): return float("inf") if run.seed and run.episode > 50 else 2.0 + run.seed
"""
    results = sweeps.run(sweep("mine:diverges", "mine:fails", "mine:ends_badly", code=code), "out")
    assert [each.final for each in results.fits[0].recorded.values()] == [None] * 3
    assert "infinite in 1 of 2 seeds" in repr(results)
    assert pd.read_csv("out/tables/recorded.csv")["final"].isna().all()
    drawn = results.plot("ends_badly").axes[0].lines[0]
    assert (set(drawn.get_ydata()), max(drawn.get_xdata())) == ({2.5}, 49)


def test_an_error_that_is_no_valid_text_is_stored_too(sweep):
    code = "def odd(run): raise OSError('caf' + chr(0xDCE9))\n"
    (fit,) = sweeps.run(sweep("mine:odd", code=code), "out").fits
    assert fit.recorded["odd"].error.startswith("OSError: caf")


def test_policy_regret_needs_v_star(sweep, capsys):
    sweeps.run(sweep("policy_regret", problem="mine:Arms"), "out")
    assert "its V* is unknown" in capsys.readouterr().err
    assert sweeps.load("out")["policy_regret"].isna().all()


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (["mine:regret"], "a column of the results is called 'regret' too"),
        (["mine:clashing"], "mine:clashing records 'regret', which is a column"),
        (["mine:tree", "mine:twin"], "mine:tree records 'deepest', which mine:twin records too"),
        (["policy_regret", "mine:policy_regret"], "since policy_regret is called"),
        (["policy_regrets"], "Did you mean 'policy_regret'"),
        (["mine:rot"], "mine has no function 'rot'.*Did you mean 'root'"),
        (["mine:two"], r"must take one argument, the run \(mine.py, line"),
        (["mine:Arms"], "must be a function"),
        ([3], "record must list functions"),
    ],
)
def test_bad_names_are_refused_before_any_run(sweep, record, message):
    code = "def twin(run): return {'deepest': 1}\ndef policy_regret(run): return 1\n"
    with pytest.raises(adaq.InputError, match=message):
        sweeps.run(sweep(*record, code=code), "out")
    assert not Path("out").exists() or sweeps.load("out").empty


def test_a_name_that_clashes_only_late_gets_its_functions_name_in_front(sweep):
    sweeps.run(sweep("mine:late"), "out")
    assert sweeps.load("out").iloc[-1][["bonus", "late.bonus"]].tolist() == [2, 7]


def test_a_longer_run_goes_on_unless_the_function_has_read_the_budget(sweep, monkeypatch):
    monkeypatch.setattr(final_states, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(final_states, "MOST_BYTES_PER_SECOND", np.inf)
    sweeps.run(sweep("mine:root", "policy_regret"), "out")
    calls()
    sweeps.run(sweep("mine:root", "policy_regret", episodes=200), "out")
    assert calls() == 3 + 2 * (adaq.checkpoints(200) > 100).sum()
    sweeps.run(sweep("mine:root", "policy_regret", episodes=[100, 200]), "fresh")
    pd.testing.assert_frame_equal(sweeps.load("out"), sweeps.load("fresh"))
    for episodes in (100, 200):
        sweeps.run(sweep("mine:share", episodes=episodes), "shares")
    rows = sweeps.load("shares")
    assert (rows["share"] == rows["episode"] / rows["episodes"]).all()


def test_values_are_set_aside_with_their_runs(sweep):
    lean = "def first(run): return run.trained.act(0, None, np.random.default_rng(0))\n"
    options = {"agents": '"mine:Mine"', "problem": "mine:Arms"}
    for least in (1, 0.9):
        code = (
            f"{lean}class Mine(Random):\n    def act(self, *_): return max({least}, *self.seen)\n"
        )
        sweeps.run(sweep("mine:first", code=code, **options), "out", redo=True)
    assert (sweeps.load("out")["first"] == 0.9).all()
    assert set(pd.read_parquet("out/recorded")["value"]) == {0.9}
    assert set(pd.read_parquet("out/set-aside/1/recorded")["value"]) == {1}


def test_a_replay_that_differs_from_the_stored_run_gives_no_values(sweep, capsys):
    code = "import os\nclass Mine(Random):\n    def act(self, *_): return os.urandom(1)[0] / 256\n"
    sweeps.run(sweep(code=code, agents='"mine:Mine"'), "out")
    sweeps.run(sweep("mine:root", code=code, agents='"mine:Mine"'), "out")
    assert "the run does not repeat" in capsys.readouterr().err
    assert sweeps.load("out")["root"].isna().all()


def test_a_notebooks_function_is_drawn_in_the_report_and_inline(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "Pool", lambda *_, **__: cluster.InlinePool())
    scope = {"__name__": "__main__"}
    exec("def grows(run): return {'<b>α/..': 3 * run.episode ** 0.25}", scope)
    sweep = {"episodes": 4096, "problem": adaq.Ridge(), "agent": adaq.Uniform()}
    results = sweeps.run(sweep | {"record": [scope["grows"], adaq.policy_regret]}, tmp_path / "out")
    found = results.to_json()[0]["recorded"]["<b>α/.."]
    assert found["low"] < 0.25 < found["high"] < 0.26
    assert {"recorded-b.pdf", "recorded-policy_regret.png"} <= {p.name for p in results.figures}
    for page in (results.report.read_text(), results._repr_html_()):
        assert "&lt;b&gt;α/.." in page
        assert "<b>α" not in page
    assert results._repr_html_().count("<img") == 3
    assert results.plot("policy_regret").axes[0].get_ylabel() == "policy_regret"
    assert "0.250" in repr(results)
    assert len(pd.read_csv(tmp_path / "out/tables/recorded.csv")) == 2


TUNE = "[tune]\nseeds = 2\ncheck_multiple = 2\nsampler = 'grid'\nbonus = [1, 2.5, 6]\n"


@pytest.mark.parametrize(("direction", "winner"), [("minimize", 2.5), ("maximize", 6)])
def test_a_recorded_quantity_is_tuned_in_either_direction(sweep, direction, winner):
    more = f"{TUNE}objective = 'off'\ndirection = '{direction}'\n"
    tuning = sweeps.tune(sweep("mine:distance", episodes=20, more=more), "out")
    (study,) = tuning.studies
    assert study.best == {"bonus": winner}
    assert sorted(trial.value for trial in study.summary.trials) == [20.25, 24, 29]
    assert [(c.comparison.measure, c.comparison.outcome) for c in study.checks] == [
        ("off", "better")
    ] * 2
    assert (
        sweeps.run(tuning.sweep_file, "tuned").fits[0].recorded["off"].final
        == 20 + (winner - 3) ** 2
    )
    edited = "def distance(run): return {'off': (run.agent.bonus - 1.1) ** 2}\n"
    (again,) = sweeps.tune(
        sweep("mine:distance", episodes=20, more=more, code=edited), "out"
    ).studies
    assert again.best == {"bonus": 1 if direction == "minimize" else 6}


@pytest.mark.parametrize(
    ("record", "setting", "message"),
    [
        (["mine:distance"], "objective = 'of'", "'of' is not recorded.*Did you mean 'off'"),
        ([], "objective = 'policy_regret'", "or a quantity that `record` lists"),
        ([], "direction = 'maximize'", 'direction must be "minimize" for regret'),
    ],
)
def test_an_objective_that_cannot_be_scored_is_refused(sweep, record, setting, message):
    with pytest.raises(adaq.InputError, match=message):
        sweeps.tune(sweep(*record, more=TUNE + setting), "out")


def test_check_tries_each_function(sweep):
    (found,) = sweeps.check(sweep("mine:tree", agents='["inheriting", "uniform"]'))
    assert "no value for uniform on ridge" in found.warnings[0]
    with pytest.raises(adaq.InputError, match=r"mine:wordy: .*got the str"):
        sweeps.check(sweep("mine:wordy"))


def test_with_ray_a_tampering_function_and_a_killed_driver_change_nothing(ray_home, tmp_path):
    sweep = GatedSweep(tmp_path)
    (sweep.folder / "spy.py").write_text(
        Path(tampering.__file__).read_text().replace("run.advance(3)", "pass")
        + "\ndef plays(run): return run.trained.partition.cells()['updates'].sum()\n"
    )
    sweep.file.write_text('record = ["spy:tamper", "spy:plays"]\n' + sweep.file.read_text())
    driver = sweep.start(ray_home)
    sweep.wait_for_states(driver)
    driver.kill()
    driver.communicate()
    sweep.gate.unlink()
    assert not outcome(sweep.start(ray_home))["failed"]
    rows = sweeps.load(sweep.out)
    assert (rows["tamper"] == 1).all()
    assert (rows["plays"] == rows["episode"]).all()
    assert sweep.starts() == 2, "a long run went back to episode 0"
    shutil.rmtree(sweep.out / "recorded")
    (sweep.out / "recorded.json").unlink()
    sweep.assert_undisturbed()

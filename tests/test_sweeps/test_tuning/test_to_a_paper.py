"""From a winner to a long run, and a folder that runs again elsewhere."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import adaq
import sweeps
from sweeps.cli import main
from sweeps.sweepfile import read_sweep
from tests.test_sweeps.store_support import assert_same_rows

pytestmark = pytest.mark.usefixtures("run")

MINE = """
import adaq
from helpers.rates import RATE

class Lean(adaq.Agent):
    lean: float = 0.5
    compiled = False
    def act(self, stage, state, rng): return self.lean * rng.random() ** RATE
    def observe(self, stage, state, action, reward, next_state): pass

class Arms(adaq.Problem):
    means: tuple[float, ...] = (0.2, 0.5)
    @property
    def action_space(self): return adaq.Discrete(len(self.means))
    def step(self, stage, state, action, rng):
        return float(rng.random() < self.means[action]), state
    def optimal_value(self, stage, state): return max(self.means)
    def gap(self, stage, state, action): return max(self.means) - self.means[action]

def played(run): return run.episode
"""
SWEEP = """
episodes = 64
seeds = 2
modules = "../lib"
record = ["mine:played"]
[[problem]]
kind = "ridge"
label = "Band"
agent = { kind = "uniform", episodes = 32, seeds = [7] }
[[agent]]
kind = "mine:Lean"
label = "Ours"
[tune]
seeds = 2
trials = 2
check_multiple = 2
lean = { low = 0.1, high = 0.9 }
"""


@pytest.fixture(autouse=True)
def files(run):
    for name, text in {
        "lib/mine.py": MINE,
        "lib/helpers/__init__.py": "",
        "lib/helpers/rates.py": "import scipy\nRATE = 0.9\n",
        "lib/unused.py": "",
        "sweeps_of_mine/s.toml": SWEEP,
    }.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_winner_is_run_longer_with_its_label_and_the_moved_folders_run_again():
    sweeps.tune("sweeps_of_mine/s.toml", "tuning", report=False)
    with pytest.raises(SystemExit) as stopped:
        main(["run", "tuning/tuned.toml", "--episodes", "2^7", "--seeds", "3", "--out", "long"])
    assert not stopped.value.code
    fits = sweeps.analyze("long").fits
    found = {(f.problem_name, f.agent_name, f.config.episodes, f.seeds) for f in fits}
    assert found == {("Band", "Ours", 128, 3), ("Band", "uniform", 128, 3)}

    for folder in ("tuning", "long"):
        shutil.move(folder, Path("referee", folder))
    shutil.rmtree("lib")
    kept = {
        path.relative_to("referee/long/code").as_posix()
        for path in Path("referee/long/code").rglob("*.py")
    }
    assert kept == {"mine.py", "helpers/__init__.py", "helpers/rates.py"}
    assert "numba==" in Path("referee/long/requirements.txt").read_text()
    sweeps.run("referee/long/sweep.toml", "again")
    sweeps.run("referee/tuning/tuned.toml", "once more", episodes=128, seeds=3)
    for folder in ("again", "once more"):
        pd.testing.assert_frame_equal(sweeps.load(folder), sweeps.load("referee/long"))

    Path("referee/long/code/mine.py").write_text("raise SystemExit('this was run')")
    assert len(sweeps.analyze("referee/long").fits) == 2


def test_after_an_edit_both_tuned_files_run_each_with_its_own_code():
    sweeps.tune("sweeps_of_mine/s.toml", "out", report=False)
    sweeps.run("out/tuned.toml", "before")
    Path("lib/helpers/rates.py").write_text("RATE = 0.5\n")
    with pytest.raises(adaq.InputError, match="has changed"):
        sweeps.run("out/tuned.toml", "out")
    assert "0.9" in Path("out/code/helpers/rates.py").read_text()
    sweeps.run("out/tuned.toml", "out", redo=True)
    sweeps.run("out/tuned.toml", "after")
    sweeps.run("out/set-aside/1/tuned.toml", "aside")
    assert_same_rows(Path("aside"), Path("before"))
    assert_same_rows(Path("out"), Path("after"))
    assert not sweeps.load("after").equals(sweeps.load("before"))


def test_what_is_not_kept_is_said_once_and_stands_in_the_report(capsys):
    scope = {"__name__": "__main__", "adaq": adaq}
    exec("class Typed(adaq.Uniform):\n    size: int = 1", scope)
    sweep = {"episodes": 8, "problem": adaq.Ridge(), "agent": scope["Typed"]}
    for _ in range(2):
        results = sweeps.run(sweep, "out")
    said = "__main__:Typed (from a notebook or a script)"
    assert capsys.readouterr().err.count(f"cannot keep {said}") == 1
    assert said in results.report.read_text()


def test_a_class_that_python_has_imported_is_kept_too(monkeypatch):
    Path("lib/by_import.py").write_text(MINE)
    monkeypatch.syspath_prepend("lib")
    sweeps.run(
        {"episodes": 8, "problem": adaq.Ridge(), "agent": __import__("by_import").Lean}, "out"
    )
    assert Path("out/code/by_import.py").read_text() == MINE
    assert Path("out/code/helpers/rates.py").exists()


def test_other_versions_are_pointed_out(capsys):
    sweeps.run("sweeps_of_mine/s.toml", "out")
    manifest = Path("out/adaq.json")
    manifest.write_text(manifest.read_text().replace('"numpy": "', '"numpy": "0.').rstrip())
    sweeps.run("out/sweep.toml", "again")
    assert "first ran with numpy 0." in capsys.readouterr().err


@pytest.mark.parametrize(("option", "value"), [("episodes", "many"), ("seeds", "0")])
def test_a_bad_override_is_named(option, value):
    with pytest.raises(adaq.InputError, match=f"must be a whole number.*--{option}"):
        sweeps.run("sweeps_of_mine/s.toml", "out", **{option: value})


def arms(means, more=""):
    Path("s.toml").write_text(
        f'episodes = 64\nmodules = "lib"\n{more}\n[[problem]]\nkind = "mine:Arms"\n'
        f'means = {means}\n[[agent]]\nkind = "tabular"\n'
    )
    return "s.toml"


def test_a_tuple_is_one_value_and_is_stored_shown_and_swept():
    assert [g.problem.means for g in read_sweep(arms("[0.1, 0.1, 1]")).plan.groups] == [
        (0.1, 0.1, 1)
    ]
    sweeps.run("s.toml", "out")
    results = sweeps.run(arms('[[0.1, 0.1, 1.0], [0.2, "2^-1"]]', "seeds = 5"), "out")
    assert [fit.problem_name for fit in results.fits] == [
        "mine:Arms means=[0.1, 0.1, 1]",
        "mine:Arms means=[0.2, 0.5]",
    ]
    assert sweeps.load("out").groupby("means")["run_id"].nunique().to_dict() == {
        (0.1, 0.1, 1): 5,
        (0.2, 0.5): 5,
    }
    sweeps.run("out/sweep.toml", "again")
    assert len(sweeps.analyze(["out", "again"], "both").fits) == 2

    problem = read_sweep("s.toml").plan.groups[0].problem
    assert (
        sweeps.dry_run(
            {"episodes": 64, "problem": problem, "agent": adaq.Tabular()}, "out"
        ).runs_left
        == 0
    )
    (run := adaq.Run(problem, adaq.Tabular(), 64)).advance(10)
    assert not run.notes
    assert adaq.Run.restore(run.save(), problem, adaq.Tabular(), 64).episode == 10


@pytest.mark.parametrize("means", ["0.5", '[0.5, "x"]', "[[0.5], 0.2]", "[[[0.5]]]", "[true]"])
def test_what_is_no_tuple_of_numbers_is_refused(means):
    with pytest.raises(adaq.InputError, match="means must be a list of numbers"):
        read_sweep(arms(means))


def test_a_parameter_that_takes_a_number_or_a_tuple_keeps_its_grid():
    class Either(adaq.Uniform):
        rates: float | tuple[float, ...] = 1.0

    def rates(agent):
        plan = read_sweep({"episodes": 8, "problem": adaq.Ridge(), "agent": agent}).plan
        return [group.agent.rates for group in plan.groups]

    assert rates({"kind": Either, "rates": [1, 2]}) == [1, 2]
    assert rates({"kind": Either, "rates": [[1, 2]]}) == rates(Either(rates=(1, 2))) == [(1, 2)]

"""Sweeps of users' code: what is refused, what is let through, and what the results then say."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import adaq
import analysis
import sweeps
from sweeps.driver.session import Session
from sweeps.store import packing
from sweeps.sweepfile import read_sweep
from tests.test_sweeps.test_execution.own_code import CODE, FROM_A_RELEASE, stored_runs


def test_an_edit_is_refused_by_name_and_an_unrelated_class_is_not(run):
    run()
    with pytest.raises(adaq.InputError, match=r"mine:Arms has changed \(edited: mine.LATE\)"):
        run(seeds=2, top=CODE.replace("LATE = 0.5", "LATE = 0.25"))
    assert stored_runs() == 1
    results = run("class Other(Random): lean: float = 1", 2, agents='["mine:Random", "mine:Other"]')
    assert [fit.seeds for fit in results.fits] == [2, 2]
    assert len(analysis.compare_agents(results.fits)) == 1


@pytest.mark.parametrize(
    "more", [{}, {"seeds": 2}, {"agents": '["uniform", "mine:Random"]'}, {"episodes": 100}]
)
def test_a_changed_data_file_is_refused_whatever_is_added(run, more):
    run()
    Path("pay.txt").write_text("0.9")
    before = stored_runs()
    with pytest.raises(adaq.InputError, match=r"mine:Arms depends on pay\.txt.*--redo"):
        run(**more)
    assert stored_runs() == before
    Path("pay.txt").write_text("0.5")
    run(**more)
    assert (stored_runs() > before) == bool(more)


def test_shared_tables_are_refused_before_any_run(run):
    code = """
class Mine(Random):
    steps = np.zeros(1)
    def act(self, stage, state, rng):
        self.steps[0] += 1
        return 1 / self.steps[0]
"""
    for _ in range(2):
        with pytest.raises(adaq.InputError, match=r"Mine\.steps carries over"):
            run(code, agents='"mine:Mine"')
    assert stored_runs() == 0


def test_global_random_numbers_run_and_resume_with_a_warning_in_the_report(run):
    code = "class Mine(Random):\n    def act(self, *_): return np.random.rand()"
    run(code, agents='"mine:Mine"')
    run(code, 2, agents='"mine:Mine"')
    results = sweeps.analyze("out")
    assert results.fits[0].seeds == 2
    for text in (repr(results), json.dumps(results.to_json()), results.report.read_text()):
        assert "mine:Mine draws random numbers of its own" in " ".join(text.split())


def test_an_agent_that_reads_the_budget_late_is_told_k_at_every_budget(run):
    code = """
class Mine(Random):
    def setup(self, task): self.task, self.steps = task, 0
    def act(self, stage, state, rng):
        self.steps += 1
        return self.steps / self.task.episodes if self.steps > 3500 else 0.5
"""
    results = run(code, agents='["mine:Random", "mine:Mine"]', episodes=[100, 4000])
    methods = [fit.method for fit in results.fits]
    assert methods == ["along the curve"] * 2 + ["across budgets"] * 2


def test_failed_seeds_stand_everywhere_and_their_survivors_are_not_compared(run):
    code = """
class Mine(Random):
    def act(self, stage, state, rng):
        self.first = getattr(self, "first", None) or rng.random()
        assert self.first > 0.5, "<diverged>"
        return self.first
class Broken(Random):
    def setup(self, task): raise KeyError("no table")
"""
    agents = '["mine:Mine", "mine:Random", "mine:Broken", "uniform"]'
    failed = [f.seed for f in run(code, 8, agents=agents).failed if "Mine" in f.label]
    assert 0 < len(failed) < 8
    results = sweeps.analyze("out")
    mine, _, broken, _ = results.to_json()
    assert [each["seed"] for each in mine["failures"]] == failed
    assert (mine["verdict"], mine["seeds"]) == ("failed seeds", 8 - len(failed))
    assert (broken["verdict"], broken["seeds"]) == ("failed seeds", 0)
    line = CODE.count("\n") + 5
    assert mine["failures"][0]["cause"].endswith(f"<diverged> (mine.py, line {line}, in act)")
    assert broken["failures"][0]["cause"].endswith(f"(mine.py, line {line + 3}, in setup)")
    table, page = " ".join(repr(results).split()), results.report.read_text()
    for text in (table, page, Path("out/tables/exponents.csv").read_text()):
        assert "diverged" in text
        assert "no table" in text
        assert "Unfinished" not in text
    assert f"{8 - len(failed)} of 8" in table
    assert "<diverged>" not in page
    pairs = [
        (c.fit.agent_name, c.baseline.agent_name) for c in analysis.compare_agents(results.fits)
    ]
    assert pairs == [("uniform", "mine:Random")]


def test_a_wrong_gap_is_flagged_and_agents_are_compared_by_reward(run):
    code = """
class Mine(Arms):
    def optimal_value(self, stage, state): return 0.5
    def gap(self, stage, state, action): return 0.5 * action
"""
    results = run(code, 2, "mine:Mine", '["uniform", "mine:Random"]', episodes=20)
    assert [fit.verdict for fit in results.fits] == ["wrong gap"] * 2
    assert "disagrees with `step`" in results.fits[0].reason
    assert analysis.compare_agents(results.fits)[0].measure == "reward"


def test_a_notebooks_class_from_another_python_is_refused(run, monkeypatch):
    cells = vars(sys.modules["__main__"])
    code = CODE.replace("Path(__file__).with_name", "Path").replace("Arms", "TypedArms")
    for name in ("Path", "np", "adaq", "LATE", "TypedArms", "Random"):
        monkeypatch.setitem(cells, name, None)
    exec(code, cells)
    options = {"problem": "__main__:TypedArms", "agents": '"uniform"'}
    run(**options)
    assert run(seeds=2, **options).fits[0].seeds == 2
    for name in ("code.json", "configs.json"):
        text = Path("out", name).read_text().replace(cells["TypedArms"]().fingerprint(), "1-ab")
        Path("out", name).write_text(text.strip().replace('"python": "3.', '"python": "4.'))
    with pytest.raises(adaq.InputError, match=r"TypedArms was run under Python 4.*--redo"):
        run(seeds=3, **options)


@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_users_classes_of_the_first_release_open_and_are_not_added_to(run):
    shutil.copytree(FROM_A_RELEASE, ".", dirs_exist_ok=True)
    before = sweeps.load("out")
    with pytest.raises(adaq.InputError, match=r"run by adaq 0\.1 or 0\.2.*--redo"):
        sweeps.run("s.toml", "out", seeds=2)
    assert sweeps.load("out").equals(before)
    assert [fit.seeds for fit in sweeps.analyze("out").fits] == [1, 1]


@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_an_agent_of_the_first_release_loads_unless_its_class_has_changed(tmp_path):
    shutil.copytree(FROM_A_RELEASE, tmp_path, dirs_exist_ok=True)
    (state,) = tmp_path.glob("out/work/*.state")
    (saved := tmp_path / "saved.npz").write_bytes(state.read_bytes()[packing._STATE_HEADER.size :])

    def load():
        problem = adaq.problem_class("mine:Coins", tmp_path)()
        return adaq.Learner.load(saved, problem, adaq.agent_class("mine:Eager", tmp_path)())

    assert load().seed == 1
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text().replace("0.75", "0.25"))
    with pytest.raises(adaq.InputError, match="was saved with"):
        load()


def test_unfinished_runs_start_again_after_a_data_file_changes(run, capsys):
    top = CODE.replace("{0}", "[0]").replace("seen.add", "seen.append")
    run(top=top)
    plan = read_sweep("s.toml").plan
    with Session(plan, "paused", progress=False) as session:
        session.submit(plan.groups[0], until=64)
        session.next()
    for part in Path("paused").glob("*/part-000001.parquet"):
        part.unlink()
    Path("pay.txt").write_text("1")
    sweeps.run("s.toml", "paused")
    assert "came from other code or data" in capsys.readouterr().err
    sweeps.run("s.toml", "fresh")
    assert sweeps.load("paused").equals(sweeps.load("fresh"))


@pytest.mark.parametrize(
    "entry_point",
    ["'gymnasium.envs.toy_text:FrozenLakeEnv'", "functools.partial(Lake)", "lambda **k: Lake(**k)"],
)
def test_an_environment_is_sent_and_versioned_however_it_is_registered(run, entry_point):
    def register(row):
        Path("lakes.py").write_text(
            "import functools, gymnasium\n"
            "from gymnasium.envs.toy_text import FrozenLakeEnv as Lake\n"
            f"gymnasium.register('Pond-v0', {entry_point}, kwargs={{'desc': ['{row}']}})"
        )

    Path("gym.toml").write_text(
        'episodes = 9\nseeds = 1\n[[problem]]\nkind = "gym"\nenv = "lakes:Pond-v0"\nhorizon = 2\n'
        'reward_low = 0\nreward_high = 1\n[[agent]]\nkind = "uniform"'
    )
    register("SG")
    assert sweeps.run("gym.toml", "out").fits[0].reward > 0
    register("SH")
    with pytest.raises(adaq.InputError, match="edited: the registration"):
        sweeps.run("gym.toml", "out")


def test_analysis_imports_no_module_that_a_folder_names(tmp_path):
    shutil.copytree(FROM_A_RELEASE, tmp_path, dirs_exist_ok=True)
    configs = tmp_path / "out" / "configs.json"
    configs.write_text(configs.read_text().replace("mine:Eager", "uniform"))
    (tmp_path / "mine.py").write_text("open('imported', 'w')")
    done = subprocess.run(
        [Path(sys.executable).with_name("adaq"), "analyze", "out"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        check=True,
    )
    assert b"mine:Dice-v0" in done.stdout
    assert not (tmp_path / "imported").exists()

"""`--redo` and `--prune` leave `curves` as a clean folder's, and destroy nothing."""

import contextlib
import itertools
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import adaq
import sweeps
from sweeps.plan import Plan
from sweeps.store import Writer
from sweeps.store.layout import FolderPaths
from sweeps.sweepfile import read_sweep
from tests.ray_support import assert_none_left
from tests.test_sweeps.store_support import assert_same_rows, fill, ridge, table
from tests.test_sweeps.test_execution.own_code import CODE, FROM_A_RELEASE

EDITED = CODE.replace("max(rng.random(),", "max(rng.random() ** 2,")
BOTH = {"seeds": 2, "agents": '["uniform", "mine:Random"]'}


def test_redo_runs_the_edited_class_alone_and_keeps_the_old_rows(run, capsys):
    run(**BOTH)
    before = table(Path("out"))
    with pytest.raises(adaq.InputError, match=r"mine:Random has changed.*--redo"):
        run(top=EDITED, **BOTH)
    forecast = sweeps.dry_run("s.toml", "out", redo=True)
    assert (forecast.runs_left, forecast.set_aside) == (2, 2)
    capsys.readouterr()
    run(top=EDITED, redo=True, **BOTH)
    assert "2 done now, 2 already stored" in capsys.readouterr().err
    run(top=EDITED, out="clean", **BOTH)
    assert_same_rows(Path("out"), Path("clean"))
    old = before[before.agent == "mine:Random"].reset_index(drop=True)
    pd.testing.assert_frame_equal(table(Path("out/set-aside/1")), old)

    run(top=EDITED, redo=True, **BOTH)
    assert "0 done now" in capsys.readouterr().err.rpartition("Runs:")[2]
    both = sweeps.analyze(["out", "out/set-aside/1"], "report")
    names = ["uniform", "mine:Random (out)", "mine:Random (out/set-aside/1)"]
    assert [(fit.agent_name, fit.seeds) for fit in both.fits] == [(name, 2) for name in names]
    assert "agent mine:Random differs" in capsys.readouterr().err


def test_redo_finds_a_changed_data_file_though_no_run_is_missing(run):
    run(**BOTH)
    Path("pay.txt").write_text("0.9")
    run(redo=True, **BOTH)
    run(out="clean", **BOTH)
    assert_same_rows(Path("out"), Path("clean"))
    both = sweeps.analyze(["out", "clean", "out/set-aside/1"], "report")
    assert [fit.seeds for fit in both.fits] == [2] * 4


def test_redo_in_a_folder_of_the_release(run):
    shutil.copytree(FROM_A_RELEASE, ".", dirs_exist_ok=True)
    before, text = table(Path("out")), Path("mine.py").read_text()
    Path("mine.py").write_text(text.replace("else 0.75", "else 0.25"))
    sweeps.run("s.toml", "out", redo=True)
    sweeps.run("s.toml", "clean")
    assert_same_rows(Path("out"), Path("clean"))
    pd.testing.assert_frame_equal(table(Path("out/set-aside/1")), before)


def test_a_search_starts_afresh_after_redo(run):
    def tune(code, out, **options):
        Path("mine.py").write_text(code)
        search = {"trials": 2, "lean": {"low": 0.0, "high": 0.5}}
        tables = {"problem": {"kind": "mine:Arms"}, "agent": {"kind": "mine:Random"}}
        sweeps.tune({"episodes": 50, "tune": search, **tables}, out, 1, report=False, **options)
        return Path(out, "tuning/studies.json").read_text()

    first = tune(CODE, "out")
    assert tune(EDITED, "out", redo=True) == tune(EDITED, "clean") != first
    assert Path("out/set-aside/1/tuning/studies.json").read_text() == first


def test_prune_takes_seeds_settings_and_failures_that_are_no_longer_asked_for(run):
    broken = "class Broken(Random):\n    def setup(self, task): raise KeyError"
    assert run(broken, 3, agents='["uniform", "mine:Random", "mine:Broken"]').failed
    results = run(broken, 2, prune=True)
    assert [(fit.agent_name, fit.seeds) for fit in results.fits] == [("mine:Random", 2)]
    run(broken, 2, out="clean")
    assert_same_rows(Path("out"), Path("clean"))
    assert sweeps.status("out").earlier == 0
    kept = sweeps.analyze("out/set-aside/1").fits
    assert [fit.seeds for fit in kept] == [3, 1]


class KilledError(BaseException):
    pass


def test_setting_aside_survives_a_kill_before_any_write(tmp_path, monkeypatch):
    staying, leaving = ridge(), ridge(bonus=1.0)
    whole = fill(tmp_path / "whole", ridge(range(3)), leaving, after_each=lambda w: w.flush())
    clean, plan = fill(tmp_path / "clean", staying), Plan("test", [staying])

    def prune(out):
        with contextlib.ExitStack() as stack:
            stack.callback((writer := Writer(out, plan))._lock.close)
            writer.set_plan(plan.groups)
            writer.prune()

    def dying(write, fuse):
        def call(*arguments, **options):
            if next(fuse) == 0:
                raise KilledError
            return write(*arguments, **options)

        return call

    for writes in itertools.count():
        out, fuse = shutil.copytree(whole, tmp_path / str(writes)), itertools.count(writes, -1)
        with monkeypatch.context() as patch, contextlib.suppress(KilledError):
            for name in ("write", "write_table"):
                patch.setattr(FolderPaths, name, dying(getattr(FolderPaths, name), fuse))
            prune(out)
            break
        assert len(sweeps.load(out)) >= len(table(clean))
        prune(out)
        assert_same_rows(out, clean)
        assert len(table(out / "set-aside/1")) + len(table(out)) == len(table(whole))
        assert [path.name for path in (out / "set-aside").iterdir()] == ["1"]
    assert writes >= 8


@pytest.mark.slow
def test_with_ray_an_edit_a_kill_and_a_larger_budget_end_as_a_clean_folder(ray_home, tmp_path):
    """The agent sleeps, so that its runs are long enough for their final states to be kept."""
    agent = """
import os, time
import adaq
class Mine(adaq.Agent):
    def setup(self, task): self.steps = 0
    def act(self, stage, state, rng):
        self.steps += 1
        assert self.steps != 495 or "ONLY_NEW_EPISODES" not in os.environ
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return rng.random() ** POWER
    def observe(self, stage, state, action, reward, next_state): pass
"""

    def write(power, episodes):
        (tmp_path / "mine.py").write_text(f"POWER = {power}{agent}")
        (tmp_path / "s.toml").write_text(
            f'episodes = {episodes}\nseeds = 2\n[[problem]]\nkind = "ridge"\n'
            '[[agent]]\nkind = ["uniform", "mine:Mine"]\n'
        )
        return read_sweep(tmp_path / "s.toml").plan.groups

    def drive(*flags, **env):
        command = [sys.executable, Path(__file__).with_name("drive.py"), "s.toml", "out", *flags]
        env = {**ray_home, "PAUSE": "0.003", **env}
        done = subprocess.run(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, check=False)
        return json.loads(done.stdout) if done.returncode == 0 else done.returncode

    fill(tmp_path / "out", *write(1, 500))
    write(2, 500)
    assert drive("redo", "die-in-write") == -signal.SIGKILL  # It dies while setting rows aside.
    assert_none_left(ray_home)
    redone = drive("redo")
    assert (redone["done"], redone["stored"]) == (2, 2)
    groups = write(2, 550)
    assert drive("prune", ONLY_NEW_EPISODES="1")["failed"] == []
    assert sorted(path.name for path in (tmp_path / "out/set-aside").iterdir()) == ["1", "2"]
    assert_same_rows(tmp_path / "out", fill(tmp_path / "clean", *groups))

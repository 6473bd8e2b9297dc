import os
import subprocess
import sys
from pathlib import Path

from filelock import FileLock, SoftFileLock

from adaq.engine import cache

ROOT = Path(__file__).parents[3]


def test_a_lock_that_is_never_released_costs_one_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "PATIENCE", 0.05)
    with FileLock(cache._path("lock", "key")):
        assert cache.remembered("text", "key", lambda: b"first") == b"first"
        monkeypatch.setattr(cache, "PATIENCE", -1)  # No end to the wait, if there were one.
        assert cache.remembered("text", "key", lambda: b"second") == b"first"


def test_so_does_a_lock_file_left_by_another_host_where_there_is_no_flock(tmp_path, monkeypatch):
    monkeypatch.setenv("ADAQ_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "PATIENCE", 0.05)
    monkeypatch.setattr(cache, "FileLock", SoftFileLock)  # What filelock falls back on.
    cache._path("lock", "key").parent.mkdir()
    cache._path("lock", "key").write_text("4242\nanother-host\n")
    assert cache.remembered("text", "key", lambda: b"made") == b"made"


MINE = """
import adaq, numpy as np
from helpers import scaled
CENTRE = 0.25
class Base(adaq.Agent):
    def offset(self): return 0.0
    def observe(self, stage, state, action, reward, next_state): pass
class Mine(Base):
    def act(self, stage, state, rng): return scaled(CENTRE) * np.cos(state * 0) + self.offset()
"""
HELPERS = "def scaled(x): return x * 1\n"
ACT = "import adaq, mine; print(adaq.Learner(adaq.Ridge(), mine.Mine(), 1).act(0, 0.5)[0])"


def test_a_users_class_is_kept_on_disk_and_no_edit_finds_the_old_code(tmp_path):
    def act(mine, helpers):
        (tmp_path / "mine.py").write_text(mine)
        (tmp_path / "helpers.py").write_text(helpers)
        env = {**os.environ, "ADAQ_CACHE": str(tmp_path), "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", ACT]
        action = float(subprocess.check_output(command, cwd=tmp_path, env=env))
        return action, len(list(tmp_path.glob("*/*.class")))

    assert act(MINE, HELPERS) == (0.25, 1)
    assert act("# A comment.\n" + MINE, HELPERS) == (0.25, 1)
    assert act(MINE, HELPERS.replace("1", "2")) == (0.5, 2)
    assert act(MINE.replace("0.25", "0.75"), HELPERS) == (0.75, 3)
    assert act(MINE.replace("0.0", "0.125"), HELPERS) == (0.375, 4)
    assert act(MINE.replace("cos", "sin"), HELPERS)[0] == 0.0

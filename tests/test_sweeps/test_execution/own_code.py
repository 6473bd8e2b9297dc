"""A fixture that runs sweeps of a user's classes in the test's own process."""

import sys
from pathlib import Path

import pytest

import analysis
import cluster
import sweeps
import sweeps.driver.session  # It must see the real `cluster.Pool`.
from adaq.usercode.source import loading
from sweeps import analyzing

FROM_A_RELEASE = Path(__file__).parents[2] / "data" / "own_code_v1"

# The sets keep these classes from being compiled, which would only slow the tests.
CODE = """\
from pathlib import Path
import numpy as np
import adaq

LATE = 0.5

class Arms(adaq.Problem):
    action_space = adaq.Discrete(2)
    def setup(self, rng):
        self.pay, self.seen = float(Path(__file__).with_name("pay.txt").read_text()), {0}
    def step(self, stage, state, action, rng):
        self.seen.add(len(self.seen))
        pay = self.pay if len(self.seen) < 190 else LATE
        return float(rng.random() < pay * action), state

class Random(adaq.Agent):
    lean: float = 0.0
    def setup(self, task): self.seen = {0}
    def act(self, stage, state, rng): return max(rng.random(), self.lean, *self.seen)
    def observe(self, stage, state, action, reward, next_state): pass
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    def new_workers(*_, **__):
        """Real workers start with none of the user's modules imported, and so with no caches."""
        files = loading.imported_files()
        mine = [name for name in files if files[name].startswith(str(tmp_path))]
        for name in mine:
            del sys.modules[name]
        return cluster.InlinePool()

    monkeypatch.setattr(cluster, "Pool", new_workers)
    monkeypatch.setattr(analysis.report.writing, "_draw", lambda *_: None)
    monkeypatch.setattr(analyzing, "with_zooming", dict)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Tests edit files within a second.
    Path("pay.txt").write_text("0.5")

    def run(
        code="",
        seeds=1,
        problem="mine:Arms",
        agents='"mine:Random"',
        episodes=200,
        top=CODE,
        out="out",
        **options,
    ):
        Path("mine.py").write_text(top + code)
        Path("s.toml").write_text(
            f'episodes = {episodes}\nseeds = {seeds}\n[[problem]]\nkind = "{problem}"\n'
            f"[[agent]]\nkind = {agents}\n"
        )
        return sweeps.run("s.toml", out, **options)

    return run


def stored_runs():
    return sweeps.load("out")["run_id"].nunique()

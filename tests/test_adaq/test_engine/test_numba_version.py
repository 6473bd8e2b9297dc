"""adaq uses Numba's internals, so it refuses a version that it was not tested with."""

import subprocess
import sys

import numpy as np

import adaq
from adaq.compiler import foreign


def test_another_version_of_numba_is_refused_with_advice():
    script = "import numba; numba.__version__ = '0.69.0'; import adaq"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert done.stderr.splitlines()[-1] == (
        "ImportError: adaq needs Numba 0.68, got 0.69.0. Run: pip install 'numba==0.68.*'"
    )


class Cycling(adaq.Agent):
    """Its `np.roll` is compiled through Numba."""

    def setup(self, task):
        self.actions = np.linspace(0, 1, 5)

    def act(self, stage, state, rng):
        return self.actions[0]

    def observe(self, stage, state, action, reward, next_state):
        self.actions[:] = np.roll(self.actions, 1)


def test_a_class_runs_in_python_if_the_compiler_misses_a_part_of_numba(monkeypatch):
    def run(cls):
        run = adaq.Run(adaq.Ridge(horizon=2), cls(), 2000, seed=1)
        run.advance()
        return run.curve()["regret"].tolist(), run.notes

    with monkeypatch.context() as patch:
        patch.setattr(foreign, "cpu_target", None)
        regret, (note,) = run(type("Broken", (Cycling,), {}))
    assert "runs in Python" in note
    assert run(Cycling) == (regret, [])

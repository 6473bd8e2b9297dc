"""A sweep whose long runs last for as long as a test wants, on a machine of any speed."""

import json
import subprocess
import sys
from pathlib import Path

from sweeps.folder_status import status
from sweeps.store import load
from sweeps.sweepfile import read_sweep
from tests.ray_support import wait_until
from tests.test_sweeps.store_support import assert_same_rows, fill

MODULE = '''
import os
import time
import traceback

import adaq
from band_helper import distance


class Gated(adaq.Problem):
    """Crawls while the file `gate` exists, and notes every start from episode 0 beside it."""

    gate: str = ""
    state_space = adaq.Box(0, 1)
    action_space = adaq.Box(0, 1)

    def setup(self, rng):
        self.steps = 0
        # The checks that go before a sweep are not runs.
        if any(frame.name in ("check", "try_function") for frame in traceback.extract_stack()):
            self.gate += ".elsewhere"

    def reset(self, rng):
        return rng.random()

    def step(self, stage, state, action, rng):
        if self.steps == 0:
            with open(self.gate + ".starts", "a") as file:
                file.write("x")
        self.steps += 1
        if os.path.exists(self.gate):
            time.sleep(0.02)
        return float(rng.random() > distance(state, action)), state
'''
HELPER = "def distance(state, action):\n    return abs(state - action)\n"
SWEEP = """
name = "gated"
episodes = 8000
seeds = 2

[[problem]]
kind = "band:Gated"
gate = {gate}

[[problem]]
kind = "ridge"
power = [1, 2, 3]

[[agent]]
kind = "adaptive"
"""
RUNS = 8


class GatedSweep:
    """The user's folder also holds modules named like our packages, which must not hide them."""

    def __init__(self, folder, gate=None):
        self.folder = folder / "the user's földer"
        self.out = self.folder / "out"
        self.gate = gate or folder / "gate"
        self.file = self.folder / "gated.toml"
        (self.folder / "sweeps").mkdir(parents=True)
        for name in ("analysis.py", "cluster.py", "sweeps/__init__.py", "queue.py"):
            (self.folder / name).write_text("raise ImportError('the wrong module')")
        (self.folder / "band.py").write_text(MODULE)
        (self.folder / "band_helper.py").write_text(HELPER)
        self.file.write_text(SWEEP.format(gate=json.dumps(str(self.gate))))
        self.gate.touch()

    def start(self, env, *arguments):
        return subprocess.Popen(
            [
                sys.executable,
                "-P",
                Path(__file__).with_name("drive.py"),
                self.file,
                "out",
                *arguments,
            ],
            cwd=self.folder,
            env=env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def progress(self):
        """The episode of each running seed of the gated problem."""
        if not (self.out / "plan.json").exists():
            return {}
        running = status(self.out).in_progress
        return {run.seed: run.episode for run in running if "Gated" in run.label}

    def wait_for(self, driver, condition):
        def holds():
            assert driver.poll() is None, driver.communicate()
            return condition()

        wait_until(holds)

    def wait_for_states(self, driver, count=2):
        """Only the long runs' states count: a short run that records something saves too."""
        long = read_sweep(self.file).plan.groups[0]
        files = [self.out / f"work/evaluation-{long.run_id(seed)}.state" for seed in long.seeds]
        self.wait_for(driver, lambda: sum(file.exists() for file in files) >= count)

    def starts(self):
        return len(Path(f"{self.gate}.starts").read_text())

    def assert_undisturbed(self):
        """Compare with direct calls of the library."""
        calm = fill(self.folder / "calm", *read_sweep(self.file).plan.groups)
        assert_same_rows(self.out, calm)
        assert load(self.out)["run_id"].nunique() == RUNS
        assert not (self.out / "work").exists()


def outcome(driver):
    out, err = driver.communicate(timeout=240)
    assert driver.returncode == 0, err
    assert "Traceback" not in err
    return json.loads(out)

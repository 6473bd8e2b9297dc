"""A run does not go on from a state that holds data which has changed since."""

import os
import subprocess
import sys

import numpy as np
import pytest

import adaq
from adaq.checks import origins

# Each class reads a number that matters only after the first run has ended.
CODE = """
import os, time
from pathlib import Path
import adaq

def late():
    return float(Path("late.txt").read_text())

class InSetup(adaq.Agent):
    compiled = False
    def setup(self, task):
        self.t, self.late = 0, float(os.environ["LATE"])
    def act(self, stage, state, rng):
        self.t += 1
        print(end="*" * (self.t == 1))
        return self.late if self.t > 100 else 0.5
    def observe(self, *step):
        pass

class AtFirstStep(InSetup):
    def setup(self, task):
        self.t, self.late, self.began = 0, 0.0, time.time()
    def act(self, stage, state, rng):
        self.late = self.late or late()
        return super().act(stage, state, rng)
"""
# A process of its own, since the hook that sees files being opened cannot be taken away again.
WORKER = """
import sys
from pathlib import Path
import adaq
from adaq.checks.origins import watch_files
from sweeps.execution import worker
from sweeps.execution.messages import RunRequest, decode, encode
from sweeps.execution.shipping import Shipper
from sweeps.store.packing import pack_curve

watch_files()
worker.worth_keeping = lambda *_: True
episodes, until = map(int, sys.argv[2:])
models = adaq.Ridge(), adaq.agent_class(sys.argv[1], Path.cwd())()
request = RunRequest(*map(Shipper(Path.cwd(), []).pack, models), episodes, 0, until, None, True)
state = Path("state")
task = worker.RunTask(encode(request), state.read_bytes() if state.exists() else None, 1 << 30)
task.advance(60)
report = decode(task.report())
print("|", *report.notes)
if not state.exists():
    state.write_bytes(report.state)
else:
    assert report.rows == pack_curve(adaq.simulate(*models, episodes))
"""


@pytest.mark.parametrize(
    ("name", "first"), [("InSetup", (64, 64)), ("AtFirstStep", (64, 64)), ("InSetup", (200, 64))]
)
def test_a_state_is_used_until_its_data_changes(tmp_path, name, first):
    (tmp_path / "mine.py").write_text(CODE)

    def play(late, *budget):
        """Return whether the run began at its first step, and its notes."""
        (tmp_path / "late.txt").write_text(late)
        command = [sys.executable, "-c", WORKER, f"mine:{name}", *map(str, budget)]
        env = {**os.environ, "LATE": late}
        began, _, notes = subprocess.check_output(
            command, cwd=tmp_path, env=env, text=True
        ).partition("|")
        return bool(began), "data that has changed" in notes

    assert play("0.3", *first) == (True, False)
    assert play("0.3", 200, 200) == (False, False)
    assert play("0.9", 200, 200) == (True, True)


def test_a_change_that_shows_only_late_in_a_stored_run_is_refused(run, monkeypatch):
    monkeypatch.setattr("sweeps.execution.worker.worth_keeping", lambda *_: True)
    monkeypatch.setattr("sweeps.execution.replays._REPLAY_SECONDS", 0.0)
    monkeypatch.setattr("sweeps.execution.replays._LEAST_REPLAY", 0.0)
    monkeypatch.setenv("LATE", "0.3")
    run(top=CODE, problem="ridge", agents='"mine:InSetup"')
    run(top=CODE, problem="ridge", agents='"mine:InSetup"', seeds=2)
    monkeypatch.setenv("LATE", "0.9")
    with pytest.raises(adaq.InputError, match=r"something has changed.* at episode 108"):
        run(top=CODE, problem="ridge", agents='"mine:InSetup"', seeds=3)


def test_the_padding_of_a_struct_is_no_part_of_its_origin():
    clean, dirty = (np.zeros(3, np.dtype("i1, f8", align=True)) for _ in range(2))
    dirty.view(np.uint8)[1:8] = 255
    assert origins._checksum(clean) == origins._checksum(dirty)
    dirty["f1"][2] = 1
    assert origins._checksum(clean) != origins._checksum(dirty)

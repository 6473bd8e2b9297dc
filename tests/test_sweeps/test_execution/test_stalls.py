"""Runs that never end are named and can be failed. Signals save and stop. These use real Ray."""

import contextlib
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sweeps.driver.interrupts import Interrupts
from sweeps.folder_status import print_status, status
from tests.ray_support import Nodes, assert_none_left, wait_until

ADAQ = Path(sys.executable).with_name("adaq")
CODE = """\
import time
import adaq

class Loops(adaq.Agent):
    def setup(self, task):
        self.t = 0
    def act(self, stage, state, rng):
        self.t += 1
        while self.t > 5000 and rng.random() < 2:
            pass
        return rng.random()
    def observe(self, stage, state, action, reward, next_state):
        pass

class Sleeps(Loops):
    pause: float = 1e6
    compiled = False
    def act(self, stage, state, rng):
        self.t += 1
        if 5000 < self.t < 5012:
            time.sleep(self.pause)
        return rng.random()
"""


@pytest.fixture
def start(ray_home, tmp_path):
    (tmp_path / "mine.py").write_text(CODE)

    def start(agents, *arguments, before=(), **more):
        (tmp_path / "s.toml").write_text(
            f'episodes = 6000\nseeds = 1\n[[problem]]\nkind = "ridge"\nstate_dim = 0\n{agents}'
        )
        command = [*before, ADAQ, *arguments, "s.toml", "--out", "out", "--workers", "2"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=tmp_path, env=ray_home | more, **pipes)

    yield start
    assert_none_left(ray_home)


def test_stalled_runs_fail_with_their_line_and_a_slow_one_finishes(start, tmp_path, ray_home):
    """This is on a cluster, whose workers have adaq's packages in other places than the driver."""
    agents = '[[agent]]\nkind = ["mine:Loops", "adaptive"]\n'
    agents += '[[agent]]\nkind = "mine:Sleeps"\npause = [1e6, 0.5]'
    with contextlib.closing(Nodes(ray_home)) as nodes:
        nodes.add(cpus=2)
        options = "--stall-seconds", "3", "--address", nodes.address
        driver = start(agents, "run", *options, RAY_AUTH_TOKEN=nodes.token)
        assert "2 done now" in driver.communicate(timeout=240)[1]
    assert driver.returncode == 1
    assert {failure.cause for failure in status(tmp_path / "out").failures} == {
        "stalled: no progress for 3 s (episode 5001, mine.py, line 9)",
        "stalled: no progress for 3 s (episode 5001, mine.py, line 21, in act)",
    }


@pytest.mark.slow
def test_a_stalled_trial_fails_and_the_search_goes_on(start):
    search = '[[agent]]\nkind = "mine:Sleeps"\npause = 0.0\n[tune]\nsampler = "grid"\nseeds = 1\n'
    driver = start(f"{search}pause = [0.0, 1e6]", "tune", "--stall-seconds", "2", "--json")
    (study,) = json.loads(driver.communicate(timeout=240)[0])
    assert (study["best"], study["trials"]["failed"]) == ({"pause": 0.0}, 1)
    assert all(cause.startswith("stalled") for cause in study["failures"].values())


def test_status_names_a_stalled_run_and_nohup_keeps_the_sweep_going(start, tmp_path, capsys):
    out = tmp_path / "out"
    driver = start('[[agent]]\nkind = "mine:Loops"', "run", before=["nohup"])
    wait_until((out / "plan.json").exists)
    driver.send_signal(signal.SIGHUP)
    wait_until(lambda: driver.poll() is not None or status(out).stalled)
    print_status(status(out))
    driver.send_signal(signal.SIGUSR1)
    shown = capsys.readouterr().out
    assert "1 running" in shown
    named = "Stalled: mine:Loops on ridge(state_dim=0), 6,000 episodes, seed 0: no progress for"
    assert named in " ".join(shown.split())
    assert named in " ".join(driver.communicate(timeout=60)[1].split())
    assert driver.returncode == 130


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGUSR1])
def test_a_signal_sets_the_flag_of_ctrl_c_and_a_users_own_handler_stays(number):
    before, caught = signal.signal(number, signal.SIG_DFL), []
    for handler in (signal.SIG_DFL, lambda *_: caught.append(number)):
        signal.signal(number, handler)
        interrupts = Interrupts(None)
        signal.raise_signal(number)
        interrupts.release()
        assert bool(interrupts) != bool(caught)
    signal.signal(number, before)

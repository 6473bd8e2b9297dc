"""Real drivers and real Ray processes are killed, and the folder ends as if they had not been."""

import os
import signal

import pandas as pd
import pytest

import adaq
from sweeps.driver.run_plan import run_plan
from sweeps.folder_status import status
from sweeps.sweepfile import read_sweep
from tests.ray_support import actors, assert_none_left, survivors
from tests.test_sweeps.test_execution.gated import RUNS, GatedSweep, outcome


def test_a_sweep_outlives_a_dead_actor_a_killed_driver_a_signal_and_a_torn_write(
    ray_home, tmp_path
):
    sweep = GatedSweep(tmp_path)

    driver = sweep.start(ray_home)
    sweep.wait_for_states(driver)
    sweep.wait_for(driver, lambda: len(sweep.progress()) == 2)
    with pytest.raises(adaq.InputError, match=f"in use by another adaq .process {driver.pid} "):
        run_plan(read_sweep(sweep.file).plan, sweep.out)
    found = status(sweep.out)
    assert (found.active, found.done + found.running + found.left) == (True, RUNS)

    before = sweep.progress()
    actors(ray_home)[0].kill()
    sweep.wait_for(driver, lambda: len(sweep.progress()) < 2 or len(actors(ray_home)) == 2)
    sweep.wait_for(
        driver, lambda: all(sweep.progress().get(seed, 0) > before[seed] + 100 for seed in (0, 1))
    )

    driver.kill()
    assert "A worker died" in driver.communicate()[1]
    assert_none_left(ray_home)
    found = status(sweep.out)
    assert (found.active, found.running, found.saved) == (False, 0, 2)

    driver = sweep.start(ray_home)
    sweep.wait_for(driver, sweep.progress)
    driver.terminate()
    stopped = outcome(driver)
    assert (stopped["interrupted"], stopped["failed"]) == (True, [])
    assert stopped["left"] == status(sweep.out).left >= 2
    assert survivors(ray_home) == []

    sweep.gate.unlink()
    driver = sweep.start(ray_home, "die-in-write")
    driver.communicate(timeout=240)
    assert driver.returncode == -signal.SIGKILL
    assert_none_left(ray_home)
    pd.read_parquet(sweep.out / "curves")

    finished = outcome(sweep.start(ray_home))
    assert finished["done"] + finished["stored"] == RUNS
    assert sweep.starts() == 2, "a long run went back to episode 0"
    sweep.assert_undisturbed()


def test_ctrl_c_while_ray_is_starting_leaves_nothing_behind(ray_home, tmp_path):
    sweep = GatedSweep(tmp_path)
    driver = sweep.start(ray_home)
    sweep.wait_for(driver, lambda: len(survivors(ray_home)) > 2)
    os.kill(driver.pid, signal.SIGINT)
    assert outcome(driver)["interrupted"]
    assert survivors(ray_home) == []
    assert not status(sweep.out).active

"""Sweeps on a cluster of several nodes on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from importlib.metadata import version

import pytest

import adaq
import cluster
from sweeps.driver.run_plan import run_plan
from sweeps.plan import Plan
from tests.ray_support import Nodes, actors, wait_until
from tests.test_cluster.toy import job
from tests.test_sweeps.store_support import ridge
from tests.test_sweeps.test_execution.gated import RUNS, GatedSweep, outcome


@pytest.fixture
def nodes(ray_home):
    with contextlib.closing(Nodes(ray_home)) as nodes:
        nodes.add(cpus=0)
        yield nodes


@pytest.mark.slow
def test_a_sweep_follows_nodes_that_come_and_die(nodes, ray_home, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "not the token")
    with pytest.raises(adaq.InputError, match=r"(?s)cannot join .* token"):
        run_plan(Plan("", [ridge()]), tmp_path / "refused", address=nodes.address, progress=False)

    sweep = GatedSweep(tmp_path)
    first = nodes.add(cpus=1)
    driver = sweep.start({**ray_home, "RAY_ADDRESS": nodes.address, "RAY_AUTH_TOKEN": nodes.token})
    sweep.wait_for(driver, sweep.progress)
    # An edit during a sweep must not reach a node that joins later.
    original = (sweep.folder / "band_helper.py").read_text()
    (sweep.folder / "band_helper.py").write_text("def distance(state, action):\n    return 0\n")
    nodes.add(cpus=1)
    sweep.wait_for_states(driver)
    assert len({os.getsid(actor.pid) for actor in actors(ray_home)}) == 2

    nodes.kill(first)
    sweep.gate.unlink()
    assert outcome(driver)["done"] == RUNS
    assert sweep.starts() == 2
    (sweep.folder / "band_helper.py").write_text(original)
    sweep.assert_undisturbed()
    wait_until(lambda: not actors(ray_home))


def test_a_cluster_of_another_version_is_refused_with_both_versions(
    ray_home, tmp_path, monkeypatch
):
    with contextlib.closing(Nodes({**ray_home, "PRETEND_RAY_VERSION": "2.0.1"})) as nodes:
        nodes.add(cpus=0)
        monkeypatch.setenv("RAY_AUTH_TOKEN", nodes.token)
        with pytest.raises(adaq.InputError, match=r"(?s)Version mismatch.*Ray: 2\.0\.1.*Ray: 2\."):
            run_plan(Plan("", [ridge()]), tmp_path, address=nodes.address, progress=False)


@pytest.mark.slow
def test_a_port_that_is_not_rays_is_given_up(ray_home, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "a token")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(adaq.InputError, match=f"cannot join the Ray cluster at {address}"):
            run_plan(Plan("", [ridge()]), tmp_path, address=address, progress=False)


@pytest.mark.slow
def test_idle_workers_are_given_back_and_a_lost_head_is_reported(nodes, tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", nodes.token)
    nodes.add(cpus=2)

    def until_workers(count):
        wait_until(lambda: cluster.Workers(count) in pool.poll(0.1))

    with cluster.Pool(["tests"], address=nodes.address) as pool:
        pool.submit([job(name, until_file=str(tmp_path / name)) for name in ("short", "long")])
        until_workers(2)
        (tmp_path / "short").touch()
        until_workers(1)
        nodes.close()
        with pytest.raises(cluster.ClusterError):
            wait_until(lambda: pool.poll(0.1) is None)


NOTEBOOK = """
import os
import cluster, gymnasium, sweeps
from prize import prize

class Typed(gymnasium.Env):
    action_space = observation_space = gymnasium.spaces.Discrete(2)
    def reset(self, *, seed=None, options=None): return 0, {}
    def step(self, action): return 0, prize(), False, False, {}

gymnasium.register("Typed-v0", entry_point=Typed)

start = cluster.Pool.__init__
def without_the_files(*arguments, **options):  # The nodes must make do with what was sent.
    os.remove("prize.py")
    os.remove("beside.py")
    start(*arguments, **options)
cluster.Pool.__init__ = without_the_files
print(*(fit.reward for fit in sweeps.run("s.toml", "out").fits))
"""
BESIDE = """
import gymnasium
class Beside(gymnasium.Env):
    action_space = observation_space = gymnasium.spaces.MultiBinary(2)
    def reset(self, *, seed=None, options=None): return [0, 1], {}
    def step(self, action): return action, 0.5, False, False, {}
gymnasium.register("Beside-v0", entry_point="beside:Beside")
"""


def test_environments_from_a_notebook_and_from_beside_the_file_reach_the_nodes(
    nodes, ray_home, tmp_path
):
    nodes.add(cpus=1)
    (tmp_path / "prize.py").write_text("def prize(): return 0.25")
    (tmp_path / "beside.py").write_text(BESIDE)
    (tmp_path / "s.toml").write_text(
        'episodes = 8\nseeds = 1\n[[problem]]\nkind = "gym"\nhorizon = 1\nreward_low = 0\n'
        'reward_high = 1\nenv = ["Typed-v0", "beside:Beside-v0"]\n[[agent]]\nkind = "uniform"'
    )
    # As under `ray job submit`, with a runtime environment that has the same keys as ours.
    own = {"runtime_env": {"excludes": ["engine"], "py_modules": []}}
    ray_home = {**ray_home, "RAY_JOB_CONFIG_JSON_ENV_VAR": json.dumps(own)}
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK],
        cwd=tmp_path,
        env={**ray_home, "RAY_ADDRESS": nodes.address, "RAY_AUTH_TOKEN": nodes.token},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.split() == ["0.25", "0.5"], done.stderr
    versions = json.loads((tmp_path / "out/adaq.json").read_text())["sessions"][0]["versions"]
    assert versions["gymnasium"] == version("gymnasium")

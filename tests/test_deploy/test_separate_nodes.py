"""Users' code on nodes that share no files with the driver."""

import tempfile
from pathlib import Path

import pytest

import adaq
import cluster
import sweeps
from sweeps.folder_status import status
from tests.hosts import HEAD, hiding, linked
from tests.ray_support import wait_until

pytestmark = [pytest.mark.root, pytest.mark.timeout(600)]

MODULE = """
import sys
from pathlib import Path

import adaq


class FromFile(adaq.Problem):
    path: str = ""
    state_space = adaq.Box(0, 1)
    action_space = adaq.Box(0, 1)

    def setup(self, rng):
        from late import halve

        if sys.argv[0].endswith("default_worker.py"):
            print("hash randomization is", sys.flags.hash_randomization)
        self.prize = halve(float(Path(self.path).read_text()))

    def reset(self, rng):
        return rng.random()

    def step(self, stage, state, action, rng):
        return self.prize, state
"""
SWEEP = """
episodes = 8
seeds = 2
[[problem]]
kind = "mine:FromFile"
path = "{}"
[[agent]]
kind = "uniform"
"""
START = """exec ray start --block --num-gpus=0 --resources='{"TPU":0}' """
START += "--object-store-memory=200000000"


def test_a_class_imports_late_and_reads_the_nodes_copy_of_its_data(new_host, tmp_path):
    data = tmp_path / "prize.txt"
    data.write_text("0.5")
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "late.py").write_text("def halve(x):\n    return x / 2\n")
    (tmp_path / "s.toml").write_text(SWEEP.format(data))
    head, worker = hosts = linked(new_host, 1)
    ours = [Path(package.__file__).parent for package in (adaq, cluster, sweeps)]
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as scratch:
        for host in hosts:
            host.env.pop("PYTHONHASHSEED", None)
            host.env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "a-token"}
            host.env |= {"RAY_USAGE_STATS_ENABLED": "0"}
        head.start(
            f"{START} --head --num-cpus=0 --node-ip-address={HEAD} --temp-dir={scratch} "
            "--include-dashboard=false"
        )
        wait_until(Path(scratch, "session_latest/sockets/raylet").exists)
        worker.start(
            f"{hiding(tmp_path, scratch, *ours)} printf 0.5 >{data}; "
            f"{START} --address={HEAD}:6379 --num-cpus=1 --node-ip-address=10.77.0.2"
        )
        said = head.run(f"adaq run s.toml --out out --address {HEAD}:6379 2>&1", cwd=tmp_path)
        for host in hosts:
            host.close()
    assert status(tmp_path / "out").done == 2
    assert "hash randomization is 0" in said
    assert "hash randomization is 1" not in said

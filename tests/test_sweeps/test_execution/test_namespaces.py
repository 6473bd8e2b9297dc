"""Checks that need root. Every network here is a namespace of the test's own, with no way out."""

import re
import tempfile
from pathlib import Path

import pytest

import adaq
import cluster
import sweeps
from sweeps.folder_status import status
from tests.hosts import HEAD, hiding, linked
from tests.ray_support import actors, wait_until
from tests.test_sweeps.store_support import assert_same_rows, fill, ridge, table
from tests.test_sweeps.test_execution.gated import GatedSweep

pytestmark = [pytest.mark.root, pytest.mark.timeout(600)]

SMALL = 'episodes = 100\nseeds = {}\n[[problem]]\nkind = "ridge"\n[[agent]]\nkind = "adaptive"\n'


def test_a_sweep_on_nodes_that_share_nothing_survives_one_going_dark(new_host, shared, tmp_path):
    sweep = GatedSweep(tmp_path, shared / "gate")
    head, *workers = hosts = linked(new_host, 2)
    start = """exec ray start --block --num-gpus=0 --resources='{"TPU":0}' """
    start += "--object-store-memory=200000000 "
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as scratch:
        for host in hosts:
            host.env |= {"RAY_AUTH_TOKEN": "a token", "RAY_USAGE_STATS_ENABLED": "0"}
        head.start(
            f"{hiding(sweep.folder)}{start} --head --num-cpus=0 --node-ip-address={HEAD} "
            f"--temp-dir={scratch} --include-dashboard=false",
            cwd="/",
        )
        wait_until(Path(scratch, "session_latest/sockets/raylet").exists)
        driver = head.start(
            f"exec adaq run gated.toml --out out --save-every 0.01 --address {HEAD}:6379",
            cwd=sweep.folder,
        )
        wait_until(
            lambda: re.search(
                r"'CPU': 1(\.0)?\}: \d+\+ pending", head.run(f"ray status --address {HEAD}:6379")
            )
        )

        # A worker has the dependencies and nothing else: no results, user's module or adaq.
        ours = [Path(package.__file__).parent for package in (adaq, cluster, sweeps)]
        for n, worker in enumerate(workers, 2):
            worker.start(
                f"{hiding(sweep.folder, scratch, *ours)} export ADAQ_CACHE={scratch}/cache; "
                f"{start} --address={HEAD}:6379 --num-cpus=1 --node-ip-address=10.77.0.{n}",
                cwd="/",
            )
        sweep.wait_for_states(driver)
        assert all(set(actors(head.env)) & set(worker.processes()) for worker in workers)

        workers[0].run("ip link set eth0 down")
        workers[0].close()
        sweep.gate.unlink()
        assert driver.wait() == 0
        head.close()
    assert sweep.starts() == 2
    sweep.assert_undisturbed()


def test_a_full_disk_gives_a_clear_error_and_a_folder_that_can_be_finished(new_host, tmp_path):
    (tmp_path / "small.toml").write_text(SMALL.format(3000))
    (tmp_path / "disk").mkdir()
    said = new_host().run(
        "mount -t tmpfs -o size=1m none disk; "
        "adaq run small.toml --out disk/out 2>&1 || echo status $?; cp -r disk/out full; "
        "mount -o remount,size=64m disk; adaq run small.toml --out disk/out; cp -r disk/out out",
        cwd=tmp_path,
    )
    assert re.search(r"(?s)The disk is\s+full.*status 1\n", said)
    assert "Traceback" not in said
    assert table(tmp_path / "full")["run_id"].nunique() <= status(tmp_path / "full").done < 3000
    assert_same_rows(tmp_path / "out", fill(tmp_path / "calm", ridge(range(3000))))

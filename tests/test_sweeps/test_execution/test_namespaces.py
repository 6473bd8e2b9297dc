"""Checks that need root. Every network here is a namespace of the test's own, with no way out."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

import adaq
import cluster
import sweeps
from sweeps.folder_status import status
from tests.ray_support import actors, wait_until
from tests.test_sweeps.store_support import assert_same_rows, fill, ridge, table
from tests.test_sweeps.test_execution.gated import RUNS, GatedSweep

pytestmark = [pytest.mark.root, pytest.mark.timeout(600)]

BIN = Path(sys.executable).parent
SMALL = 'episodes = 100\nseeds = {}\n[[problem]]\nkind = "ridge"\n[[agent]]\nkind = "adaptive"\n'
HEAD = "10.77.0.1"


class Host:
    """A network namespace that has only loopback, until it is linked to another."""

    def __init__(self, env):
        self.env = {**env, "PATH": f"{BIN}:{env['PATH']}"}
        self._started = [subprocess.Popen(["unshare", "--net", "sleep", "infinity"], env=env)]
        self.pid = self._started[0].pid
        wait_until(lambda: _network_of(self.pid) != _network_of(os.getpid()))
        self._network = _network_of(self.pid)
        self.run("ip link set lo up")

    def start(self, script, **options):
        """Run a shell script in the namespace, with mounts of its own."""
        enter = ["nsenter", f"--net=/proc/{self.pid}/ns/net", "unshare", "--mount"]
        command = [*enter, "sh", "-ec", script]
        self._started.append(subprocess.Popen(command, env=self.env, text=True, **options))
        return self._started[-1]

    def run(self, script, **options):
        process = self.start(script, stdout=subprocess.PIPE, **options)
        out = process.communicate()[0]
        assert process.returncode == 0
        return out

    def processes(self):
        return [p for p in psutil.process_iter() if _network_of(p.pid) == self._network]

    def close(self):
        while processes := self.processes():
            for process in processes:
                with contextlib.suppress(psutil.Error):
                    process.kill()
        for process in self._started:
            process.wait()
        self._network = object()  # The kernel may give its number to someone else's namespace.


def _network_of(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/ns/net").readlink()


@pytest.fixture
def new_host(ray_home):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Host(ray_home)))


@pytest.fixture
def gate():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder, "gate")


def linked(new_host, workers):
    """A head, and workers that each have a link to it."""
    head, *others = hosts = [new_host() for _ in range(1 + workers)]
    head.run(f"ip link add hub type bridge; ip addr add {HEAD}/24 dev hub; ip link set hub up")
    for n, host in enumerate(others, 2):
        head.run(f"ip link add to{n} type veth peer name eth0 netns {host.pid}")
        head.run(f"ip link set to{n} master hub up")
        host.run(f"ip addr add 10.77.0.{n}/24 dev eth0; ip link set eth0 up")
    return hosts


def hiding(*folders):
    return "".join(f"mount -t tmpfs none {shlex.quote(str(folder))}; " for folder in folders)


def test_a_local_run_connects_to_and_listens_on_loopback_only(new_host, tmp_path):
    host = new_host()
    # A second interface, so that loopback is a choice.
    host.run("ip link add eth0 type veth; ip addr add 10.77.0.9/24 dev eth0; ip link set eth0 up")
    (tmp_path / "small.toml").write_text(SMALL.format(4))
    trace = "strace -f -qq -o trace -e trace=connect,bind,sendto,sendmsg,sendmmsg"
    host.run(f"{trace} adaq run small.toml --out out --workers 2", cwd=tmp_path)
    assert status(tmp_path / "out").done == 4
    lines = (tmp_path / "trace").read_text(errors="replace")
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6?, )"([^"]*)"', lines))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert [process.pid for process in host.processes()] == [host.pid]


def test_a_sweep_on_nodes_that_share_nothing_survives_one_going_dark(new_host, gate, tmp_path):
    sweep = GatedSweep(tmp_path, gate)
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
        gate.unlink()
        assert driver.wait() == 0
        head.close()
    assert sweep.starts() == 2
    sweep.assert_undisturbed()


def test_the_slurm_script_stops_on_a_signal_and_goes_on_when_submitted_again(
    new_host, gate, tmp_path
):
    sweep = GatedSweep(tmp_path, gate)
    head, worker = linked(new_host, 1)
    srun = tmp_path / "srun"  # Drops Slurm's options, and runs the command on the other host.
    srun.write_text(
        "#!/bin/bash\nwhile [[ $1 == --* ]]; do shift; done\n"
        f'exec nsenter --net=/proc/{worker.pid}/ns/net "$@" --node-ip-address=10.77.0.2\n'
    )
    srun.chmod(0o755)
    head.env |= {
        "PATH": f"{tmp_path}:{head.env['PATH']}",
        "HEAD_IP": HEAD,
        "SLURM_JOB_NUM_NODES": "2",
        "SLURM_CPUS_ON_NODE": "2",
        "SLURMD_NODENAME": "head",
    }
    script = Path(__file__).parents[3] / "deploy" / "slurm.sbatch"
    submit = f"exec bash {shlex.quote(str(script))} gated.toml --out out"
    job = head.start(submit, cwd=sweep.folder)
    sweep.wait_for(job, sweep.progress)
    job.send_signal(signal.SIGTERM)
    assert job.wait() == 130
    assert status(sweep.out).saved >= 1
    gate.unlink()
    wait_until(lambda: len(head.processes()) == len(worker.processes()) == 1)
    assert head.start(submit, cwd=sweep.folder).wait() == 0
    assert status(sweep.out).done == RUNS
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

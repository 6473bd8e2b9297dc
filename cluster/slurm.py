"""Turns the nodes of a Slurm job into a Ray cluster, for the duration of one command.

`run_job` is called in the job. It starts this module again in four roles:

    first   on the job's first node, through srun, if `run_job` was called on a login node
    node    on each of the other nodes, through srun; keeps Ray up until its input is closed
    ray     `ray start`, without the process that calls cloud metadata addresses
    joined  prints the names of the nodes that have joined
"""

import contextlib
import ipaddress
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from cluster.connection import connect, start_node
from cluster.jobs import ClusterError
from cluster.machine.limits import local_cpus, local_workers
from cluster.machine.signals import stop_signals
from cluster.messages import PoolSettings

_PORT = 6379
_JOIN_SECONDS = 300
_LEAVE_SECONDS = 20
_ROLE = (sys.executable, "-P", "-m", "cluster.slurm")
# srun reads these variables as options. Values left by another job may conflict with ours.
_OPTIONS = re.compile(
    "(SLURM|SRUN)_(CPUS?_(PER|BIND)|MEM_|TRES_|GPUS|GPU_|GRES|NTASKS|NPROCS|THREADS|HINT"
    "|DISTRIBUTION|EXACT|EXCLUSIVE|OVERCOMMIT|LABELIO)"
)
# Each job step gets all the job's resources on its nodes, even beside an interactive shell's step.
_SRUN = ("srun", "--overlap", "--cpu-bind=none", "--export=ALL")


def run_job(command: Sequence[str]) -> int:
    """Run the command with RAY_ADDRESS set, once every node has joined, and return its status."""
    if "SLURM_JOB_NUM_NODES" not in os.environ:
        raise ClusterError("this is not a Slurm job; submit the script with sbatch")
    count = int(os.environ["SLURM_JOB_NUM_NODES"])
    if "SLURMD_NODENAME" not in os.environ and shutil.which("srun"):
        # The shell of salloc stays on the login node. With --disable-status, Ctrl-C is passed on.
        srun = [*_SRUN, "--nodes=1", "--ntasks=1", "--disable-status"]
        os.execvpe("srun", [*srun, *_ROLE, "first", str(count), *command], _for_srun())
    return _first(count, command)


def _for_srun() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not _OPTIONS.match(name)}


def _first(count: int, command: Sequence[str]) -> int:
    if count == 1:
        os.execvpe(command[0], list(command), {**os.environ, "RAY_ADDRESS": "local"})
    if "SLURMD_NODENAME" not in os.environ:
        raise ClusterError(
            "this machine is not one of the job's nodes; submit the script with sbatch"
        )
    _interrupt_once()
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    srun = [*_SRUN, f"--nodes={count - 1}", f"--ntasks={count - 1}", "--ntasks-per-node=1"]
    srun += [f"--exclude={os.environ['SLURMD_NODENAME']}"]
    srun += ["--no-kill", "--kill-on-bad-exit=0", "--wait=0"]  # Keep going if a node is lost.
    head = os.environ.get("HEAD_IP") or _address_seen_by_others(srun)
    address = f"[{head}]:{_PORT}" if ":" in head else f"{head}:{_PORT}"
    # Ray's sockets need a short path. The other nodes use the same one.
    scratch = tempfile.mkdtemp(prefix="ray-", dir="/tmp")
    options = ["--head", f"--port={_PORT}", f"--temp-dir={scratch}", "--include-dashboard=false"]
    cpus = max(1, min(local_cpus() - 2, local_workers()))  # Ray and the driver get one each.
    with _ray(head, cpus, scratch, options) as ray:
        # `ray start` writes this file once the node has registered, and so can accept a driver.
        while not Path(scratch, "ray_current_cluster").exists():
            if ray.poll() is not None:
                raise ClusterError(f"Ray's head did not start at {address}; see its output above")
            time.sleep(0.2)
        with _other_nodes([*srun, *_ROLE, "node", head, address, scratch]):
            _await_nodes(address, count)
            return _run_driver(command, address)


def _address_seen_by_others(srun: list[str]) -> str:
    """Ask the other nodes for this node's address, since its name may resolve to loopback here."""
    asked = [*srun, "printenv", "SLURM_LAUNCH_NODE_IPADDR"]
    answers = subprocess.run(
        asked, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, env=_for_srun()
    )
    for answer in answers.stdout.split():
        with contextlib.suppress(ValueError):
            return str(ipaddress.ip_address(answer))
    raise ClusterError("srun did not give the first node's address; set HEAD_IP to it")


def _address_towards(head: str) -> str:
    """Return the address from which this node reaches the head. Nothing is sent."""
    with socket.socket(socket.AF_INET6 if ":" in head else socket.AF_INET, socket.SOCK_DGRAM) as s:
        try:
            s.connect((head, _PORT))
        except OSError as error:
            raise ClusterError(f"cannot reach the head at {head}: {error.strerror}") from None
        return str(s.getsockname()[0])


@contextlib.contextmanager
def _ray(ip: str, cpus: int, scratch: str, options: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    """Run one Ray node, and remove all its processes and files on exit."""
    from cluster.cleanup import clean_up

    options = [*options, f"--num-cpus={cpus}", f"--node-name={os.environ['SLURMD_NODENAME']}"]
    ray = subprocess.Popen(
        [*_ROLE, "ray", ip, *options],
        # Otherwise a user's file in the job's folder could shadow a library in Ray's agents.
        env={**os.environ, "PYTHONSAFEPATH": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield ray
    finally:
        clean_up(ray.pid, scratch)
        ray.wait()


@contextlib.contextmanager
def _other_nodes(command: list[str]) -> Iterator[None]:
    srun = subprocess.Popen(command, stdin=subprocess.PIPE, env=_for_srun())
    try:
        yield
    finally:
        # A signal to srun would kill the nodes' tasks before they had cleaned up.
        with contextlib.suppress(subprocess.TimeoutExpired):
            srun.communicate(timeout=_LEAVE_SECONDS)
        srun.terminate()


def _await_nodes(address: str, count: int) -> None:
    seconds = os.environ.get("JOIN_SECONDS", str(_JOIN_SECONDS))
    if not seconds.isdigit():
        raise ClusterError(f"JOIN_SECONDS must be a whole number, got {seconds!r}")
    try:
        command = [*_ROLE, "joined", address, str(count)]
        output = subprocess.run(command, stdout=subprocess.PIPE, timeout=int(seconds)).stdout
    except subprocess.TimeoutExpired as late:
        output = late.stdout or b""
    if len(joined := output.decode().split()) < count:
        nodes = subprocess.check_output(["scontrol", "show", "hostnames"], text=True).split()
        missing = ",".join(node for node in nodes if node not in joined)
        raise ClusterError(
            f"{missing} did not join the head at {address} within {seconds} s, so nothing was run. "
            "Set HEAD_IP if that address is wrong, or JOIN_SECONDS if the nodes are slow, or "
            f"submit with --exclude={missing}"
        )
    print(f"{count} nodes have joined the head at {address}.", file=sys.stderr, flush=True)


def _run_driver(command: Sequence[str], address: str) -> int:
    driver = subprocess.Popen(command, env={**os.environ, "RAY_ADDRESS": address})
    try:
        driver.wait()
    except KeyboardInterrupt:
        driver.terminate()  # Ray stays up while the driver saves its runs.
    status = driver.wait()
    return status if status >= 0 else 128 - status


def _interrupt_once() -> None:
    """Let the first signal raise KeyboardInterrupt. A second must not cut the clean-up short."""
    numbers = stop_signals()

    def interrupt(*_: Any) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)


def _node(head: str, address: str, scratch: str) -> None:
    _interrupt_once()
    with _ray(_address_towards(head), local_workers(), scratch, [f"--address={address}"]):
        sys.stdin.read()


def _print_joined_nodes(address: str, count: int) -> None:
    connect(PoolSettings(address, None, (), None, 0.0), notify=lambda _: None)
    import ray

    joined: set[str] = set()
    while len(joined) < count:
        new = {node["NodeName"] for node in ray.nodes() if node["Alive"]} - joined
        print(*new, flush=True)
        joined |= new
        time.sleep(0.2)


if __name__ == "__main__":
    try:
        match sys.argv[1:]:
            case ["first", count, *command]:
                sys.exit(_first(int(count), command))
            case ["node", head, address, scratch]:
                _node(head, address, scratch)
            case ["ray", ip, *options]:
                start_node(ip, options)
            case ["joined", address, count]:
                _print_joined_nodes(address, int(count))
    except ClusterError as error:
        sys.exit(f"error on {socket.gethostname()}: {error}")
    except KeyboardInterrupt:
        pass

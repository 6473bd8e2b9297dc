"""Hosts for tests that need root. Each is a set of namespaces, with no route out of the test."""

import contextlib
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.ray_support import wait_until

BIN = Path(sys.executable).parent
HEAD = "10.77.0.1"


class Host:
    """Has its own name, mounts and network, which is only loopback until it is linked."""

    def __init__(self, env):
        self.env = {**env, "PATH": f"{BIN}:{env['PATH']}"}
        holder = ["unshare", "--net", "--mount", "--uts", "sleep", "infinity"]
        self._started = [subprocess.Popen(holder, env=env)]
        self.pid = self._started[0].pid
        wait_until(lambda: psutil.Process(self.pid).name() == "sleep")
        self._network = _network_of(self.pid)
        self.run("ip link set lo up")

    def start(self, script, cwd="/", private=True, **options):
        """Run a shell script here. If `private`, nothing else sees what it mounts."""
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts"]
        script = f"cd {shlex.quote(str(cwd))}; {script}"
        command = [*enter, *["unshare", "--mount"] * private, "sh", "-ec", script]
        self._started.append(subprocess.Popen(command, env=self.env, text=True, **options))
        return self._started[-1]

    def run(self, script, **options):
        process = self.start(script, stdout=subprocess.PIPE, **options)
        out = process.communicate()[0]
        assert process.returncode == 0, out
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


def can_make_hosts():
    trial = "unshare --net --mount --uts ip link add eth0 type veth"
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip")))
    return tools and subprocess.run(trial.split(), capture_output=True).returncode == 0


def _network_of(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/ns/net").readlink()


@pytest.fixture
def new_host(ray_home):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Host(ray_home)))


@pytest.fixture
def shared():
    """A folder outside /tmp, which every host sees."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


def linked(new_host, others):
    """A host at the address HEAD, and others at 10.77.0.2 and onward that have a link to it."""
    head, *rest = hosts = [new_host() for _ in range(1 + others)]
    head.run(f"ip link add hub type bridge; ip addr add {HEAD}/24 dev hub; ip link set hub up")
    for n, host in enumerate(rest, 2):
        head.run(f"ip link add to{n} type veth peer name eth0 netns {host.pid}")
        head.run(f"ip link set to{n} master hub up")
        host.run(f"ip addr add 10.77.0.{n}/24 dev eth0; ip link set eth0 up")
    return hosts


def hiding(*folders):
    return "".join(f"mount -t tmpfs none {shlex.quote(str(folder))}; " for folder in folders)

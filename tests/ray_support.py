"""For tests that start Ray: a guarded environment, and a check that no process is left."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import psutil
import pytest

import cluster

TAG = "ADAQ_TEST_TAG"
"""Every process of a test inherits this variable, which tells it from other people's Ray."""


def guarded_env(folder: Path) -> dict[str, str]:
    """An environment in which no Ray, however it is started, asks for cloud metadata."""
    home = folder / "home"
    home.mkdir(exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    env = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    # Ray's workers overwrite their environment with their title, unless told not to.
    return {**env, "HOME": str(home), TAG: str(folder), "SPT_NOENV": "1"}


def survivors(env: Mapping[str, str]) -> list[psutil.Process]:
    """The live processes that were started with this environment."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid() and process.environ().get(TAG) == env[TAG]:
                found.append(process)
    return found


def actors(env: Mapping[str, str]) -> list[psutil.Process]:
    """The pool's workers among them."""
    return named(env, "ray::Actor")


def named(env: Mapping[str, str], text: str) -> list[psutil.Process]:
    """Those of them that have `text` among the first words of their command."""
    found = []
    for process in survivors(env):
        with contextlib.suppress(psutil.Error):
            if text in " ".join(process.cmdline()[:4]):
                found.append(process)
    return found


def wait_until(condition: Callable[[], object], seconds: float = 120.0) -> None:
    """Poll until the condition holds. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.05)


def assert_none_left(env: Mapping[str, str]) -> None:
    """Fail if processes stay behind, and end them either way."""
    try:
        wait_until(lambda: not survivors(env), 30)
    finally:
        for process in survivors(env):
            with contextlib.suppress(psutil.Error):
                process.kill()


@contextlib.contextmanager
def guarded(folder: Path) -> Iterator[dict[str, str]]:
    """Give this process a guarded environment, and check afterwards that nothing is left."""
    env = guarded_env(folder)
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - env.keys():
            patch.delenv(name)
        for name in ("HOME", TAG, "SPT_NOENV"):
            patch.setenv(name, env[name])
        try:
            yield env
        finally:
            assert_none_left(env)


@pytest.fixture
def ray_home(tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, str]]:
    """`guarded` for one test. Subprocesses inherit the environment."""
    with guarded(tmp_path_factory.mktemp("ray")) as env:
        yield env


class _PoolWithoutRay(cluster.InlinePool):
    """Takes the arguments of `cluster.Pool`."""

    def __init__(self, *_: object, save_every: float = 60.0, **__: object) -> None:
        super().__init__(save_every)


@contextlib.contextmanager
def without_ray(folder: Path) -> Iterator[None]:
    """Run in this process the jobs that would go to Ray, which takes seconds to start.

    The environment is still guarded, for any subprocess that does start Ray.
    """
    with guarded(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "Pool", _PoolWithoutRay)
        yield


@pytest.fixture
def no_ray(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """`without_ray` for one test."""
    with without_ray(tmp_path_factory.mktemp("ray")):
        yield


class Nodes:
    """A cluster on loopback, with a token of its own."""

    def __init__(self, env: Mapping[str, str]) -> None:
        # Not under pytest's folder, whose path is too long for Ray's sockets.
        self._scratch = tempfile.mkdtemp(prefix="ray-", dir="/tmp")
        self._env = {
            **env,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_TMPDIR": self._scratch,
            "RAY_health_check_period_ms": "500",
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_health_check_failure_threshold": "10",
        }
        self._env.pop("PYTHONPATH", None)
        self._nodes: list[subprocess.Popen[str]] = []
        self.token = self._env["RAY_AUTH_TOKEN"]
        self.address = ""

    def add(self, cpus: int) -> subprocess.Popen[str]:
        """Start a node. The first is the head."""
        script = Path(__file__).with_name("ray_node.py")
        node = subprocess.Popen(
            [sys.executable, "-P", script, str(cpus), *filter(None, [self.address])],
            cwd=self._scratch,
            env=self._env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self._nodes.append(node)
        self.address = node.stdout.readline().strip()
        assert self.address, "the node did not start"
        return node

    def kill(self, node: subprocess.Popen[str]) -> None:
        """End a node and its workers without warning."""
        self._nodes.remove(node)
        for process in survivors(self._env):
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == node.pid:
                    process.kill()
        node.communicate()

    def close(self) -> None:
        """End every node."""
        for node in self._nodes[::-1]:
            self.kill(node)
        shutil.rmtree(self._scratch, ignore_errors=True)

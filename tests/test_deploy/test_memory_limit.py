"""Sweeps in a real cgroup, made below this process's own."""

import os
import shlex

import pytest

import sweeps
from cluster.machine import cgroups
from tests.ray_support import wait_until

pytestmark = [pytest.mark.root, pytest.mark.timeout(600)]

LIMIT = 2500 * 2**20
AGENT = """
import time
import adaq

class Hoarder(adaq.Agent):
    '''From episode `after` on, it keeps `megabytes` more at each step.'''
    megabytes: int = 0
    after: int = 0
    def setup(self, task): self.kept, self.seen = [], set()
    def act(self, stage, state, rng): return rng.random()
    def observe(self, *step):
        self.seen.add(len(self.seen))
        time.sleep(0.001)
        if len(self.seen) > self.after and self.megabytes:
            self.kept.append(b"x" * (self.megabytes << 20))
"""
SWEEP = """
episodes = 6000
seeds = 1
[[problem]]
kind = "ridge"
[[agent]]
kind = "mine:Hoarder"
after = 3000
megabytes = [0, {}]
[[agent]]
kind = "adaptive"
bonus = [1, 2, 3]
"""


@pytest.fixture
def cgroup():
    own = next(iter(cgroups._folders("memory", cgroups._PROC)), None)
    if own is None or not os.access(own, os.W_OK):
        pytest.skip("needs a memory cgroup that it may write to")
    (child := own / f"adaq-test-{os.getpid()}").mkdir()
    try:
        files = [*child.glob("memory.max"), *child.glob("memory.limit_in_bytes")]
        if not files:
            pytest.skip("this process's cgroup does not pass the memory controller on")
        files[0].write_text(str(LIMIT))
        yield child
    finally:
        wait_until(lambda: not (child / "cgroup.procs").read_text())
        child.rmdir()


@pytest.mark.parametrize(
    ("megabytes", "cause", "kills"),
    [
        (2, "out of memory at episode", 0),
        (3000, "it was killed, and its node had run out of memory", 3),
    ],
    ids=["step by step", "at one stroke"],
)
def test_a_run_that_outgrows_its_share_fails_alone(
    cgroup, new_host, tmp_path, megabytes, cause, kills
):
    (tmp_path / "mine.py").write_text(AGENT)
    (tmp_path / "s.toml").write_text(SWEEP.format(megabytes))
    said = new_host().run(
        f"echo $$ > {shlex.quote(str(cgroup))}/cgroup.procs; "
        "adaq run s.toml --out out --workers 2 --save-every 1 2>&1 || echo status $?",
        cwd=tmp_path,
    )
    found = sweeps.status(tmp_path / "out")
    assert (found.done, found.failed) == (4, 1), said
    assert cause in found.failures[0].cause
    assert f"megabytes={megabytes}" in found.failures[0].label
    assert cgroups._counts(cgroup, "memory.events", "memory.oom_control")["oom_kill"] == kills
    assert said.endswith("status 1\n")

"""Limits are read from the process's own cgroup, here in trees of files laid out as Linux does."""

import os

import psutil
import pytest

import cluster
from cluster.machine import cgroups, limits, watch

GIB = 2**30
NONE_V1 = 9223372036854771712
TREES = {
    "slurm, version 2": (
        "0::/slurm/job 7/step_0",
        ["/ {} rw - cgroup2 cgroup2 rw,nsdelegate"],
        {
            "slurm/memory.max": 64 * GIB,
            "slurm/memory.current": 9 * GIB,
            "slurm/cpu.max": "800000 100000",
            "slurm/job 7/memory.max": 16 * GIB,
            "slurm/job 7/memory.high": "max",
            "slurm/job 7/memory.current": 9 * GIB,
            "slurm/job 7/memory.stat": f"anon 1\nactive_file {2 * GIB}\ninactive_file {3 * GIB}",
            "slurm/job 7/cpu.max": "250000 100000",
            "slurm/job 7/step_0/memory.max": "max",
            "slurm/job 7/step_0/memory.events": "oom 9\noom_kill 2",
            "slurm/job 7/step_0/cpu.max": "max 100000",
            "slurm/job 8/memory.max": GIB,
        },
    ),
    "slurm, version 1 beside an empty version 2": (
        "4:memory:/job/step\n3:cpu,cpuacct:/job\n2:cpuset:/other\n0::/",
        [
            "/ {}/unified rw - cgroup2 cgroup2 rw",
            "/ {}/cpuset rw shared:3 - cgroup cgroup rw,cpuset",
            "/ {}/cpu,cpuacct rw shared:4 - cgroup cgroup rw,cpu,cpuacct",
            "/ {}/memory rw shared:5 - cgroup cgroup rw,memory",
        ],
        {
            "memory/memory.limit_in_bytes": NONE_V1,
            "memory/job/memory.limit_in_bytes": 16 * GIB,
            "memory/job/memory.usage_in_bytes": 9 * GIB,
            "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {5 * GIB}",
            "memory/job/step/memory.limit_in_bytes": NONE_V1,
            "memory/job/step/memory.oom_control": "oom_kill_disable 0\nunder_oom 0\noom_kill 2",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 125000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 50000,
        },
    ),
    "a container that has mounted only its branch": (
        "0::/docker/abc",
        ["/docker/xyz /elsewhere rw - cgroup2 none rw", "/docker/abc {} ro - cgroup2 none rw"],
        {
            "memory.max": 20 * GIB,
            "memory.high": 16 * GIB,
            "memory.current": 4 * GIB,
            "memory.events": "oom_kill 2",
            "cpu.max": "300000 100000",
        },
    ),
}


@pytest.fixture
def large_node(tmp_path, monkeypatch):
    """64 CPUs and 512 GiB, and a function that lays out its cgroups."""
    host = psutil.virtual_memory()._replace(total=512 * GIB, available=500 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: host)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    monkeypatch.setattr(cgroups, "_PROC", tmp_path)

    def lay_out(membership, mounts, files):
        root = tmp_path / "sys fs"
        lines = ["/ / rw - ext4 /dev/sda1 rw", *mounts]
        escaped = str(root).replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(membership + "\n")
        (tmp_path / "mountinfo").write_text(
            "".join(f"9 1 0:2 {x.format(escaped)}\n" for x in lines)
        )
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{content}\n")

    return lay_out


@pytest.mark.parametrize("tree", TREES)
def test_the_tightest_limit_above_this_process_applies(large_node, tree):
    large_node(*TREES[tree])
    assert limits.memory() == (16 * GIB, 12 * GIB)
    assert 10 * GIB < limits.memory_for_jobs() < 11 * GIB
    assert (cluster.local_cpus(), limits.local_workers(), cgroups.memory_kills()) == (3, 3, 2)


def test_without_cgroups_the_machine_and_the_slurm_job_are_the_limit(large_node, monkeypatch):
    assert (limits.memory(), cluster.local_cpus()) == ((512 * GIB, 500 * GIB), 64)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert cluster.local_cpus() == 4


@pytest.mark.parametrize(("limit", "workers"), [(4 * GIB, 11), (GIB // 2, 1)])
def test_no_more_workers_start_than_fit_in_the_memory(large_node, limit, workers):
    large_node("0::/", ["/ {} rw - cgroup2 none rw"], {"memory.max": limit})
    assert (cluster.local_cpus(), limits.local_workers()) == (64, workers)


@pytest.mark.parametrize(
    ("grown", "free", "strict", "stops", "saves"),
    [
        (3, 8, False, False, False),
        (3, 1, False, True, False),
        (3, 15, True, True, True),
        (2, 1, False, False, False),
        (2, 15, True, False, True),
    ],
)
def test_a_share_is_enforced_when_the_node_is_short(monkeypatch, grown, free, strict, stops, saves):
    monkeypatch.setattr(watch, "held_bytes", iter([GIB, *[(1 + grown) * GIB] * 9]).__next__)
    monkeypatch.setattr(watch, "_EVERY", 0)
    monkeypatch.setattr(limits, "memory", lambda: cgroups.Memory(16 * GIB, free * GIB))
    job = watch.MemoryWatch(2 * GIB, strict=strict)
    assert (job.excess() is not None, job.has_room_for(4)) == (stops, saves)

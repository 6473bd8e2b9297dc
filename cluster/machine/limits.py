"""How much of this machine the process may use."""

import math
import os

import psutil

from cluster.machine import cgroups
from cluster.machine.cgroups import Memory

PROCESS_BYTES = 300 * 2**20
"""The memory that a worker needs besides its job: Python, the libraries and the compiler."""
_OTHER_PROCESSES = 2
"""The driver and a private Ray together need about as much as this many workers."""
_FOR_JOBS = 0.7
"""The share of a node's memory that goes to jobs. Ray's scheduler uses the same share."""


def local_cpus(most: int | None = None) -> int:
    """The CPUs that this process may run on, within `most` and its cgroup's and Slurm's limits."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Slurm may be set up to allot CPUs without enforcing that.
    allotted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    quota = min(cgroups.cpu_quota(), int(allotted) if allotted.isdigit() else math.inf)
    return max(1, math.ceil(min(count or 1, quota, most or math.inf)))


def local_workers() -> int:
    """One worker for each CPU, or as many as fit in the memory."""
    fit = int(memory().total / PROCESS_BYTES) - _OTHER_PROCESSES
    return max(1, min(local_cpus(), fit))


def memory() -> Memory:
    """The tightest of the machine's memory and the cgroups' limits."""
    machine = psutil.virtual_memory()
    totals, frees = zip((machine.total, machine.available), *cgroups.memory_limits(), strict=True)
    return Memory(min(totals), min(frees))


def memory_for_jobs() -> int:
    """The bytes that all jobs on this machine may share, regardless of current use."""
    total = memory().total
    return int(_FOR_JOBS * max(total - (1 + _OTHER_PROCESSES) * PROCESS_BYTES, total / 8))

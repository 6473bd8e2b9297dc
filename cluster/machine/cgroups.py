"""Reads the limits that Linux control groups (cgroups) put on this process.

Slurm, systemd and containers limit a process by putting it in a cgroup. That is a folder of small
files, such as /sys/fs/cgroup/slurm/job_7/step_0. The limit may be in that folder or in any above
it. Version 1 has a tree of folders for each resource, and version 2 one tree for all.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PROC = Path("/proc/self")


class Memory(NamedTuple):
    """A limit in bytes, and how much of it is still free."""

    total: float
    free: float


def cpu_quota() -> float:
    """Return how many CPUs' worth of time this process may use. Infinite if there is no quota."""
    quotas = [math.inf]
    for folder in _folders("cpu", _PROC):
        words = _read(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us").split()
        if len(words) == 2 and all(word.isdigit() for word in words):  # No quota is "max" or -1.
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def memory_limits() -> Iterator[Memory]:
    """Yield each memory limit that applies to this process."""
    for folder in _folders("memory", _PROC):
        words = _read(folder, "memory.max", "memory.high", "memory.limit_in_bytes").split()
        if limits := [int(word) for word in words if word.isdigit()]:
            used = int(_read(folder, "memory.current", "memory.usage_in_bytes") or 0)
            # Cached files count as used, but are evicted when memory is needed. In version 1, only
            # the counts that start with total_ include child cgroups.
            counts = _counts(folder, "memory.stat")
            for name in ("active_file", "inactive_file"):
                used -= counts.get(f"total_{name}", counts.get(name, 0))
            yield Memory(min(limits), max(0, min(limits) - used))


def memory_kills() -> int:
    """Count the processes of this cgroup that the kernel has killed for lack of memory."""
    for folder in _folders("memory", _PROC):
        if counts := _counts(folder, "memory.events", "memory.oom_control"):
            return counts.get("oom_kill", 0)
    return 0


@cache
def _folders(resource: str, proc: Path) -> list[Path]:
    """Return this process's cgroup for a resource, followed by its visible ancestors."""
    paths: dict[str, Path] = {}
    for line in _read(proc, "cgroup").splitlines():  # Such as "3:cpu,cpuacct:/job" or "0::/job".
        _, resources, path = line.split(":", 2)
        paths |= dict.fromkeys(resources.split(","), Path(path))
    first_version = resource in paths
    own = paths.get(resource if first_version else "")
    for line in _read(proc, "mountinfo").splitlines():
        fields = line.split(" ")
        kind, options = fields[-3], fields[-1].split(",")
        if (kind == "cgroup" and resource in options) if first_version else kind == "cgroup2":
            # A container may have mounted only its own branch of the tree.
            branch, mounted = (Path(_unescape(field)) for field in fields[3:5])
            if own and own.is_relative_to(branch) and ".." not in own.parts:
                below = own.relative_to(branch)
                return [mounted / path for path in (below, *below.parents)]
    return []


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _counts(folder: Path, *names: str) -> dict[str, int]:
    lines = re.findall(r"^(\w+) (\d+)$", _read(folder, *names), re.MULTILINE)
    return {name: int(count) for name, count in lines}


def _read(folder: Path, *names: str) -> str:
    """Join the texts of whichever of these files exist."""
    texts = []
    for name in names:
        with contextlib.suppress(OSError):
            texts.append((folder / name).read_text(errors="surrogateescape").strip())
    return "\n".join(texts)

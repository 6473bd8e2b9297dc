"""Finds out why a worker died."""

import contextlib
import re

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from cluster.actor import WorkerInfo
from cluster.machine import cgroups

_TIMEOUT_SECONDS = 15.0


def cause_of_death(error: BaseException, info: WorkerInfo | None = None) -> str:
    """Describe the cause. With the worker's `info`, also query its node, which takes a moment."""
    text = str(error)
    if isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in text:
        return "Ray ended it because its node was out of memory"
    if re.search(r"node (has died|was terminated|died)", text):
        return "its node was lost"
    if info is not None and _ran_out_of_memory(info):
        return "it was killed, and its node had run out of memory"
    return "its process was killed or crashed"


def _ran_out_of_memory(info: WorkerInfo) -> bool:
    """Whether the kernel's OOM killer has acted on the node since the worker started."""
    there = NodeAffinitySchedulingStrategy(info.node_id, soft=False)
    count = ray.remote(cgroups.memory_kills).options(num_cpus=0, scheduling_strategy=there)
    with contextlib.suppress(ray.exceptions.RayError):
        return bool(ray.get(count.remote(), timeout=_TIMEOUT_SECONDS) > info.memory_kills)
    return False

"""Finds out why a worker died."""

import contextlib
import re

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from cluster.actor import Greeting
from cluster.machine import cgroups

_PATIENCE = 15.0


def cause_of_death(error: BaseException, greeting: Greeting | None = None) -> str:
    """Word the cause. Given the worker's `greeting`, ask its node too, which takes a moment."""
    text = str(error)
    if isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in text:
        return "Ray ended it because its node was out of memory"
    if re.search(r"node (has died|was terminated|died)", text):
        return "its node was lost"
    if greeting is not None and _ran_out_of_memory(greeting):
        return "it was killed, and its node had run out of memory"
    return "its process was killed or crashed"


def _ran_out_of_memory(greeting: Greeting) -> bool:
    """Whether the kernel has killed a process there, for lack of memory, since the greeting."""
    there = NodeAffinitySchedulingStrategy(greeting.node_id, soft=False)
    count = ray.remote(cgroups.memory_kills).options(num_cpus=0, scheduling_strategy=there)
    with contextlib.suppress(ray.exceptions.RayError):
        return bool(ray.get(count.remote(), timeout=_PATIENCE) > greeting.memory_kills)
    return False

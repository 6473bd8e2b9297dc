"""Resumable jobs on Ray actors, on a private local Ray or on a running cluster.

The owner is the program that makes a `Pool`. It submits a `Job` for each piece of work, and polls
for events such as `Finished`. The owner never imports Ray: a child process, the relay, does.

    owner (Pool)  <-- socket -->  relay (Dispatcher, Backlog)  <-- Ray -->  workers (Actor, Task)
"""

from cluster.actor import after_each_job, scratch_folder
from cluster.connection import parse_address
from cluster.inline import InlinePool
from cluster.jobs import (
    STALLED_SECONDS,
    ClusterError,
    Event,
    Failed,
    Finished,
    Job,
    JoinError,
    Late,
    Lost,
    Printed,
    Progress,
    Saved,
    Task,
    Workers,
)
from cluster.machine.heartbeat import watch_with
from cluster.machine.limits import local_cpus
from cluster.pool import Pool

__all__ = [
    "STALLED_SECONDS",
    "ClusterError",
    "Event",
    "Failed",
    "Finished",
    "InlinePool",
    "Job",
    "JoinError",
    "Late",
    "Lost",
    "Pool",
    "Printed",
    "Progress",
    "Saved",
    "Task",
    "Workers",
    "after_each_job",
    "local_cpus",
    "parse_address",
    "scratch_folder",
    "watch_with",
]

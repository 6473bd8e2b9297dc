"""Runs the backlog on Ray actors.

It starts workers, gives them jobs, asks for their states, replaces those that die or stall, and
releases those that are no longer needed.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from cluster import jobs
from cluster.actor import Actor, JobError, Reply, Start, WorkerInfo
from cluster.backlog import MAX_DEATHS, Backlog, OpenJob
from cluster.deaths import cause_of_death
from cluster.jobs import ClusterError, Event, Job
from cluster.machine import heartbeat
from cluster.machine.limits import PROCESS_BYTES
from cluster.messages import Cancel, Drain, PoolSettings

SLICE = 0.5
"""Seconds that a worker runs between reports."""
CALLS_PER_SECOND = 100
"""On a large pool, slices get longer, to keep the relay's calls to about this rate."""
_SAVES_AT_ONCE = 4
_IDLE_SECONDS = 10.0
_SPARE_WORKERS = 16
_MAX_FAILED_STARTS = 3


@dataclass(eq=False)
class _Node:
    memory: float
    workers: set["_Worker"] = field(default_factory=set)
    probe_after: float = 0.0
    """When its workers' heartbeats may next be read."""

    @property
    def share(self) -> float:
        """Each worker's share of the node's memory, in bytes."""
        return self.memory / len(self.workers)


@dataclass(eq=False)
class _Worker:
    handle: Any
    node: _Node | None = None
    """None until the actor has been placed and has answered."""
    info: WorkerInfo | None = None
    batch: list[OpenJob] = field(default_factory=list)
    reserved: int = 0
    """The bytes of its node's memory that are set aside for its batch."""
    idle_since: float = 0.0
    unsaved_since: float = 0.0
    """When its job was started or last saved."""
    called_at: float = 0.0


class Dispatcher:
    """The relay's scheduler. It appends to `events` what the pool's owner needs to know.

    All methods run on one thread. Ray's callbacks run on other threads, so they pass their work
    to `later`, which queues it for this thread.
    """

    def __init__(self, settings: PoolSettings, later: Callable[[Callable[[], None]], None]) -> None:
        self.events: list[Event] = []
        self._settings = settings
        self._later = later
        self._actor = ray.remote(Actor).options(num_cpus=1, enable_task_events=False)
        self._backlog = Backlog()
        self._nodes: dict[str, _Node] = {}
        self._cpus = 0
        self._pending: list[_Worker] = []
        self._ready: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._saving: set[_Worker] = set()
        self._stopping = False
        self._failed_starts = 0
        self._start_after = 0.0
        self._refresh_after = self._probe_after = 0.0
        self._stall_seconds = settings.stall_seconds or math.inf
        self._read_heartbeats = ray.remote(heartbeat.read)

    @property
    def stopped(self) -> bool:
        """Whether `Drain` was received, and every worker has sent its last result or state."""
        return self._stopping and len(self._idle) == len(self._ready)

    def handle(self, command: list[Job] | Cancel | Drain) -> None:
        """Handle a message from the pool."""
        if isinstance(command, Drain):
            self._stopping = True
        elif isinstance(command, Cancel):
            for key in command.keys:
                self._backlog.close(key)
        else:
            for job in command:
                self._backlog.add(job)

    def schedule(self) -> None:
        """Give work to idle workers, and resize the pool to suit the backlog and the cluster."""
        if self._stopping:
            return
        if time.monotonic() >= self._refresh_after:
            self._refresh_nodes()
        if time.monotonic() >= self._probe_after:
            self._probe()
        if self._backlog.has_waiting:
            self._idle = [worker for worker in self._idle if not self._assign_batch(worker)]
        self._resize()

    # The size of the pool

    def _refresh_nodes(self) -> None:
        """Ask Ray for the cluster's CPUs and each node's memory."""
        self._refresh_after = time.monotonic() + 2.0
        alive = [node for node in ray.nodes() if node["Alive"]]
        self._cpus = sum(int(node["Resources"].get("CPU", 0)) for node in alive)
        for node in alive:
            memory = node["Resources"].get("memory", 0) or math.inf
            self._nodes.setdefault(node["NodeID"], _Node(memory))

    def _resize(self) -> None:
        """Start or release workers, until there are as many as the backlog can use."""
        now = time.monotonic()
        # Actors that find no free CPU stay pending, and that is what the autoscaler reads as
        # demand. Unlike a resource request, they vanish with a driver that is killed.
        spare = min(round(self._backlog.demand), self._cpus + max(self._cpus, _SPARE_WORKERS))
        wanted = min(len(self._backlog), max(self._cpus, spare, 1))
        wanted = min(wanted, self._settings.workers or wanted)
        while len(self._ready) + len(self._pending) < wanted and now >= self._start_after:
            worker = _Worker(self._actor.remote())
            self._pending.append(worker)
            cwd = None if self._settings.address else self._settings.cwd
            self._call(worker, worker.handle.set_up.remote(cwd), self._started)
        if self._settings.address is None:
            return
        while self._pending and len(self._ready) + len(self._pending) > wanted:
            self._release(self._pending[-1])
        for worker in [worker for worker in self._idle if now > worker.idle_since + _IDLE_SECONDS]:
            if len(self._ready) > wanted:
                self._release(worker)

    def _started(self, worker: _Worker, info: WorkerInfo) -> None:
        """Mark a new worker as ready, now that it has answered its first call."""
        if info.node_id not in self._nodes:
            self._refresh_nodes()
        worker.info = info
        worker.node = self._nodes.setdefault(info.node_id, _Node(math.inf))
        worker.node.memory = min(worker.node.memory, info.memory)
        worker.node.workers.add(worker)
        self._pending.remove(worker)
        self._ready.add(worker)
        self._failed_starts = 0
        self.events.append(jobs.Workers(len(self._ready)))
        self._make_idle(worker)

    def _release(self, worker: _Worker) -> None:
        ray.kill(worker.handle)
        worker.handle = None
        if worker.node is None:
            self._pending.remove(worker)
            return
        worker.node.workers.remove(worker)
        self._ready.remove(worker)
        self._saving.discard(worker)
        if worker in self._idle:
            self._idle.remove(worker)
        self.events.append(jobs.Workers(len(self._ready)))

    def _died(self, worker: _Worker, error: BaseException) -> None:
        self._release(worker)
        if worker.node is None:
            self._start_failed(error)
            return
        cause = cause_of_death(error)
        self.events.append(jobs.Lost(tuple(entry.job.key for entry in worker.batch), cause))
        for entry in self._backlog.lose(worker.batch):
            cause = cause_of_death(error, worker.info)
            last = f"its worker died {MAX_DEATHS} times; the last time, {cause}"
            self.events.append(jobs.Failed(entry.job.key, last, str(error)))

    def _start_failed(self, error: BaseException) -> None:
        """Back off after a worker failed to start, and give up if none ever does."""
        now = time.monotonic()
        if now < self._start_after:
            return
        self._failed_starts += 1
        self._start_after = now + min(self._failed_starts, 30)
        if self._failed_starts >= _MAX_FAILED_STARTS and not self._ready and not self._stopping:
            raise ClusterError(f"Ray cannot start a worker: {error}")

    # Stalls

    def _probe(self) -> None:
        """Read the heartbeat of each worker whose answer is overdue, with one task on each node."""
        now = time.monotonic()
        self._probe_after = now + SLICE
        since = now - min(self._stall_seconds, jobs.STALLED_SECONDS)
        for name, node in self._nodes.items():
            late = {w: w.called_at for w in node.workers if w.batch and w.called_at < since}
            if late and now >= node.probe_after:
                node.probe_after = math.inf
                there = NodeAffinitySchedulingStrategy(name, soft=False)
                task = self._read_heartbeats.options(num_cpus=0, scheduling_strategy=there)
                ref = task.remote([w.info.heartbeat for w in late if w.info])
                self._when_done(ref, partial(self._probed, node, late))

    def _probed(self, node: _Node, late: dict[_Worker, float], answer: Future[Any]) -> None:
        node.probe_after = time.monotonic() + SLICE
        readings = [] if answer.exception() else answer.result()
        for (worker, called_at), reading in zip(late.items(), readings, strict=False):
            if reading and worker.handle and worker.batch and worker.called_at == called_at:
                self._check_stall(worker, reading)

    def _check_stall(self, worker: _Worker, reading: heartbeat.Reading) -> None:
        """Kill a worker whose job has stalled for too long, or has stalled and been cancelled."""
        entry = worker.batch[min(reading.job, len(worker.batch) - 1)]
        key, limit = entry.job.key, self._stall_seconds
        if reading.quiet < (min(limit, jobs.STALLED_SECONDS) if entry.closed else limit):
            self.events += [] if entry.closed else [jobs.Late(key, reading.quiet, reading.place)]
            return
        if not entry.closed:
            place = f" ({reading.place})" if reading.place else ""
            self.events.append(jobs.Failed(key, f"stalled: no progress for {limit:g} s{place}"))
            self._backlog.close(key)
        self._release(worker)
        self._backlog.put_back(worker.batch)

    # The work of one worker

    def _assign_batch(self, worker: _Worker) -> bool:
        """Give an idle worker a batch that fits its node's memory. Return whether there was one."""
        node = worker.node
        assert node is not None
        used = sum(other.reserved for other in node.workers)
        room = node.memory - used if used else math.inf
        worker.batch = self._backlog.take(self._slice, len(self._ready), room)
        if not worker.batch:
            return False
        worker.reserved = max(entry.job.memory for entry in worker.batch)
        worker.unsaved_since = time.monotonic()
        self._work(worker, [_start(entry.job, node) for entry in worker.batch])
        return True

    @property
    def _slice(self) -> float:
        return max(SLICE, len(self._ready) / CALLS_PER_SECOND)

    def _work(self, worker: _Worker, starts: list[Start]) -> None:
        self._call(worker, worker.handle.work.remote(starts, self._slice), self._worked)

    def _worked(self, worker: _Worker, reply: Reply) -> None:
        """Turn a slice's reply into events, and let the worker go on, save or become idle."""
        if reply.printed:
            self.events.append(jobs.Printed(reply.printed))
        ended = len(reply.reports) - reply.unfinished
        for entry, report in zip(worker.batch[:ended], reply.reports, strict=False):
            if not entry.closed:
                key = entry.job.key
                failed = isinstance(report, JobError)
                self.events.append(
                    jobs.Failed(key, *report) if failed else jobs.Finished(key, report)
                )
                self._backlog.close(key)
        self._backlog.put_back(worker.batch[len(reply.reports) :])
        worker.batch = worker.batch[ended : len(reply.reports)]
        if not worker.batch or worker.batch[0].closed:
            self._make_idle(worker)
            assert worker.node is not None
            if reply.held > worker.node.share + PROCESS_BYTES:
                self._release(worker)  # Only a new process is sure to give the memory back.
            return
        job = worker.batch[0].job
        self.events.append(jobs.Progress(job.key, reply.reports[-1]))
        due = time.monotonic() >= worker.unsaved_since + self._settings.save_every
        if self._stopping or (due and job.state_file and len(self._saving) < _SAVES_AT_ONCE):
            self._saving.add(worker)
            self._call(worker, worker.handle.save.remote(), self._saved)
        else:
            self._work(worker, [])

    def _saved(self, worker: _Worker, state: bytes | JobError | None) -> None:
        self._saving.remove(worker)
        worker.unsaved_since = time.monotonic()
        entry = worker.batch[0]
        if isinstance(state, JobError):
            self.events.append(jobs.Printed(f"A state could not be saved: {state.cause}\n"))
        elif state is not None and not entry.closed:
            # A job that makes progress may survive any number of preemptions.
            entry.deaths = 0
            self.events.append(jobs.Saved(entry.job.key, state))
        if self._stopping:
            self._make_idle(worker)
        else:
            self._work(worker, [])

    def _make_idle(self, worker: _Worker) -> None:
        if worker.batch:
            worker.handle.end_job.remote()
        worker.batch, worker.reserved, worker.idle_since = [], 0, time.monotonic()
        self._idle.append(worker)

    def _call(self, worker: _Worker, ref: Any, then: Callable[[_Worker, Any], None]) -> None:
        """Call `then` with the worker's answer when it comes, unless the worker has died."""

        def answered(future: Future[Any]) -> None:
            if worker.handle is None:
                return
            if error := future.exception():
                self._died(worker, error)
            else:
                then(worker, future.result())

        worker.called_at = time.monotonic()
        self._when_done(ref, answered)

    def _when_done(self, ref: Any, then: Callable[[Future[Any]], None]) -> None:
        # Keep a reference to `ref` until the result arrives, or Ray may discard the result.
        ref.future().add_done_callback(lambda done, _=ref: self._later(partial(then, done)))


def _start(job: Job, node: _Node) -> Start:
    """Prepare a job for a worker, with its saved state and its memory limit.

    The limit is the worker's share of the node, or twice the job's estimate if that is more.
    """
    allowed = max(node.share, min(2 * job.memory, node.memory))
    return Start(job.entry, job.payload, job.read_state(), int(min(allowed, 2**62)))

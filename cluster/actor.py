"""The worker. It runs jobs in short slices of time, between which it can save or stop."""

import contextlib
import io
import os
import pkgutil
import sys
import time
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from cluster.jobs import Task
from cluster.machine import cgroups, limits
from cluster.machine.heartbeat import Heartbeat
from cluster.machine.watch import held_bytes

_MAX_PRINTED = 10_000
_cleanups: list[Callable[[], None]] = []


class WorkerInfo(NamedTuple):
    """What a new worker reports about its node."""

    node_id: str
    memory: int
    """The bytes available to all jobs there. Ray's own figure can miss our cgroup's limit."""
    memory_kills: int
    heartbeat: str
    """The path, on that node, of the worker's heartbeat file."""


class Start(NamedTuple):
    """What a worker needs to start a job."""

    entry: str
    payload: Any
    state: bytes | None
    memory: int


class JobError(NamedTuple):
    """Why a job ended early."""

    cause: str
    trace: str


class Reply(NamedTuple):
    """What happened in one slice. Jobs that have no report were not started."""

    reports: list[Any]
    """One report or `JobError` for each job that was worked on, in order."""
    unfinished: bool
    """The last of those jobs is still on the worker."""
    printed: str
    held: int
    """The memory that the worker's process uses, in bytes."""


class Actor:
    """A worker, which Ray runs as an actor. Between calls it holds at most one unfinished job."""

    def __init__(self) -> None:
        self._task: Task | None = None
        self._heartbeat: Heartbeat | None = None

    def set_up(self, cwd: str | None) -> WorkerInfo:
        """Change to the folder `cwd`, if one is given, and describe this worker's node."""
        import ray

        if cwd is not None:
            with contextlib.suppress(OSError):
                os.chdir(cwd)
        node_id = str(ray.get_runtime_context().get_node_id())
        self._heartbeat = beat = Heartbeat(scratch_folder())
        return WorkerInfo(node_id, limits.memory_for_jobs(), cgroups.memory_kills(), beat.path)

    def work(self, starts: list[Start], seconds: float) -> Reply:
        """Work for about `seconds`: on `starts` in order, or if empty, on the unfinished job."""
        deadline = time.monotonic() + seconds
        turns: list[Start | None] = [*starts] or [None]
        reports: list[Any] = []
        output = _CappedOutput()
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            for start in turns:
                if self._heartbeat:
                    self._heartbeat.begin(len(reports))
                reports.append(self._advance(start, deadline))
                if self._task is None:
                    self.end_job()
                if self._task is not None or time.monotonic() >= deadline:
                    break
        return Reply(reports, self._task is not None, output.getvalue(), held_bytes())

    def save(self) -> bytes | JobError | None:
        """The state of the unfinished job."""
        try:
            return self._task.save() if self._task is not None else None
        except Exception as error:
            return describe_error(error)

    def end_job(self) -> None:
        """Drop the unfinished job, if there is one, and clean up after the last job."""
        self._task = None
        for cleanup in _cleanups:
            with contextlib.suppress(Exception):  # A failed clean-up must not fail the job.
                cleanup()

    def _advance(self, start: Start | None, deadline: float) -> Any:
        task, self._task = self._task if start is None else None, None
        try:
            if start is not None:
                task = resolve(start.entry)(start.payload, start.state, start.memory)
            assert task is not None
            finished = task.advance(max(0.0, deadline - time.monotonic()))
            report = task.report()
        except (Exception, SystemExit) as error:
            return describe_error(error)
        self._task = None if finished else task
        return report


def after_each_job(cleanup: Callable[[], None]) -> None:
    """Call a function whenever a job ends. `atexit` would not work, since workers are killed."""
    _cleanups.append(cleanup)


def scratch_folder() -> str | None:
    """Return a folder on this node for a job's temporary files, or None outside a worker.

    Workers are killed, so they cannot clean up. This folder is removed with Ray's own files.
    """
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return None
    # The public `get_temp_dir` is missing from the oldest supported versions of Ray.
    folder = ray._private.worker.global_worker.node.get_session_dir_path()
    return str(folder) if os.access(folder, os.W_OK) else None


class _CappedOutput(io.StringIO):
    """Keeps the start of what is written, since a job may print at every step."""

    def write(self, text: str, /) -> int:
        room = _MAX_PRINTED - self.tell()
        if room > 0:
            super().write(text if len(text) < room else text[:room] + " [more was printed]\n")
        return len(text)


@cache
def resolve(entry: str) -> Callable[[Any, bytes | None, int], Task]:
    start: Callable[[Any, bytes | None, int], Task] = pkgutil.resolve_name(entry)
    return start


def describe_error(error: BaseException) -> JobError:
    cause = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    return JobError(cause, "".join(traceback.format_exception(error)))

"""A worker's heartbeat: its current job, and for how long that job has made no progress.

A stalled worker cannot answer calls. So a background thread writes the heartbeat to a file, which
another process on that node reads.
"""

import contextlib
import os
import struct
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType
from typing import NamedTuple

Sampler = Callable[[FrameType], tuple[object, str] | None]
_BEAT_SECONDS = 0.25
_LONGEST_SILENCE = 10.0
"""A C function that holds the GIL also blocks the heartbeat. After this long, that is a stall."""
_JOB, _BEAT = struct.Struct("q"), struct.Struct("dd400s")
_samplers: list[Sampler] = []


def watch_with(sampler: Sampler) -> None:
    """Set the function that detects progress. Without one, every job counts as advancing.

    It is called with the job's innermost stack frame. It returns None if the job is advancing, or
    else a pair: a value that changes with any progress, and a description of where the job is.
    """
    _samplers[:] = [sampler]


class Reading(NamedTuple):
    job: int
    """Its position in the worker's batch."""
    quiet: float
    """The seconds since it last made progress."""
    place: str


class Heartbeat:
    """Monitors the thread that creates it."""

    def __init__(self, folder: str | None) -> None:
        self._file, self.path = tempfile.mkstemp(prefix="heartbeat-", dir=folder)
        threading.Thread(target=self._watch, args=[threading.get_ident()], daemon=True).start()

    def begin(self, job: int) -> None:
        self._write(_JOB.pack(job), 0)

    def _write(self, data: bytes, offset: int) -> None:
        with contextlib.suppress(OSError):
            os.pwrite(self._file, data, offset)

    def _watch(self, thread: int) -> None:
        before, quiet = None, 0.0
        while True:
            sample = None
            with contextlib.suppress(Exception):  # The job keeps running while it is sampled.
                sample = _samplers[0](sys._current_frames()[thread])
            mark, place = sample or (None, "")
            # Counting beats leaves out any time for which the whole node was suspended.
            quiet = quiet + _BEAT_SECONDS if sample and mark == before else 0.0
            beat = _BEAT.pack(time.monotonic(), quiet, place.encode(errors="replace"))
            self._write(beat, _JOB.size)
            before = mark
            time.sleep(_BEAT_SECONDS)


def read(paths: Sequence[str]) -> list[Reading | None]:
    """Read the heartbeats of workers on this node."""
    return list(map(_reading, paths))


def _reading(path: str) -> Reading | None:
    try:
        data = Path(path).read_bytes()
        (job,), (beat, quiet, place) = _JOB.unpack_from(data), _BEAT.unpack_from(data, _JOB.size)
    except (OSError, struct.error):
        return None
    if (silence := time.monotonic() - beat) >= _LONGEST_SILENCE:
        return Reading(job, quiet + silence, "")
    return Reading(job, quiet, place.rstrip(b"\0").decode(errors="replace"))

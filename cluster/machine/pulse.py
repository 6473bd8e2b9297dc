"""A worker's pulse: which job it is on, and for how long that has made no progress.

A stalled worker answers no call. So a thread writes the pulse to a file, which another process on
that node reads.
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
"""A C function that keeps the GIL stops the thread too. After this long, that counts as a stall."""
_JOB, _BEAT = struct.Struct("q"), struct.Struct("dd400s")
_samplers: list[Sampler] = []


def watch_with(sampler: Sampler) -> None:
    """Tell this process how to see progress. Without a sampler, every job counts as advancing.

    It is given the job's innermost frame. It returns None if the job advances, and otherwise a
    value that changes when it does, with the job's place in words.
    """
    _samplers[:] = [sampler]


class Reading(NamedTuple):
    job: int
    """Its position in the worker's batch."""
    quiet: float
    """The seconds since it last made progress."""
    place: str


class Pulse:
    """Watches the thread that makes it."""

    def __init__(self, folder: str | None) -> None:
        self._file, self.path = tempfile.mkstemp(prefix="pulse-", dir=folder)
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
            with contextlib.suppress(Exception):  # The job goes on while it is looked at.
                sample = _samplers[0](sys._current_frames()[thread])
            mark, place = sample or (None, "")
            # Counting beats leaves out any time for which the whole node was suspended.
            quiet = quiet + _BEAT_SECONDS if sample and mark == before else 0.0
            beat = _BEAT.pack(time.monotonic(), quiet, place.encode(errors="replace"))
            self._write(beat, _JOB.size)
            before = mark
            time.sleep(_BEAT_SECONDS)


def read(paths: Sequence[str]) -> list[Reading | None]:
    """Read the pulses of workers on this node."""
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

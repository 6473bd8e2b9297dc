"""A run's origin: the data that its user's classes have taken in, beside their code.

A saved state may hold data that matters only later in the run, so no replay shows that it is out of
date. A state therefore records its origin, and a run goes on from it only if that is unchanged. The
origin has two parts: a checksum of all that `setup` has made, and a hash of each file that users'
code has opened in this process, at any time.
"""

import hashlib
import os
import sys
import zlib
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from adaq.errors.locations import is_library, package_of
from adaq.run import Run

_WRITING = os.O_WRONLY | os.O_CREAT
_files: set[tuple[str, str, str]] = set()
"""Each file's full path, its path from the working directory, and the hash that it had."""


@cache
def watch_files() -> None:
    """From now on, note the files that users' code reads. Only a worker should ask for this."""
    sys.addaudithook(_note_file)


def _note_file(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int) or arguments[2] & _WRITING:
        return
    frame: FrameType | None = sys._getframe(1)
    while frame and is_library(frame.f_code.co_filename):
        if package_of(frame) in ("adaq", "importlib", "linecache", "numba"):
            return  # These read code and caches, or import a library that reads its own files.
        frame = frame.f_back
    with suppress(OSError, IndexError, TypeError, ValueError):
        path = Path(os.fsdecode(arguments[0])).absolute()
        if frame and path.parts[1] not in ("proc", "sys") and (digest := _digest(path)):
            inside = path.is_relative_to(Path.cwd())
            _files.add((str(path), os.path.relpath(path) if inside else str(path), digest))


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        status = path.stat()
        if path.is_file():
            return _digest_once(path, status.st_ctime_ns, status.st_size)
    return None


@lru_cache(maxsize=4096)
def _digest_once(path: Path, *_: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_read() -> tuple[str, ...]:
    """Return the path of each file that was noted, from the working directory if it is in that."""
    return tuple(sorted({path for _, path, _ in _files}))


def after_setup(run: Run) -> dict[str, int]:
    """Return a checksum of each array that would be saved of a new run's users' classes."""
    sides: list[Any] = [(run.agent, run._core), (run.problem, run._instance)]
    own = (side.save() for model, side in sides if model._custom and side.can_save)
    return {name: _checksum(array) for arrays in own for name, array in arrays.items()}


def _checksum(array: Any) -> int:
    """The padding between a struct's fields may hold anything, so it is left out."""
    return zlib.crc32(np.ravel(repack_fields(array, recurse=True)).view(np.uint8).data)


def origin(setup: dict[str, int]) -> dict[str, Any] | None:
    """Return what a state is to record. `setup` is what `after_setup` gave for its run."""
    return {"setup": setup, "files": sorted(_files)} if setup else None


def accept(saved: dict[str, Any], setup: dict[str, int], run: Run) -> bool:
    """Whether a state of this origin is still good. If so, its files count as read here too."""
    for *paths, digest in saved["files"]:
        # The folder may have moved, or have been copied.
        if {_digest(Path(path).absolute()) for path in paths} - {None} != {digest}:
            return False
    if changed := {name for name, _ in saved["setup"].items() ^ setup.items()}:
        # What differs each time, such as a reading of the clock, is no sign of other data.
        again = after_setup(Run(run.problem, run.agent, run.episodes, run.seed))
        if any(again.get(name) == setup.get(name) for name in changed):
            return False
    _files.update(map(tuple, saved["files"]))
    return True

"""Rebuilds users' problems, agents and functions on a worker, and notes what they read."""

from __future__ import annotations

import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

import adaq
import cluster
from adaq.errors.locations import at, find_our_packages
from adaq.mdps import gym_registry
from adaq.mdps.gym_lifetime import close_environments
from adaq.recording.functions import Function
from adaq.usercode import spelling
from adaq.usercode.checks.stalls import current_call
from adaq.usercode.notes import Note
from adaq.usercode.source import loading, reads
from adaq.usercode.source.versions import Version
from sweeps.worker.messages import Encoded, Files, SerializedCode, decode

_copies: dict[tempfile.TemporaryDirectory[str], str] = {}
"""Each temporary copy of users' modules on this worker, with the driver's folder."""
_reads: set[reads.Read] = set()


@lru_cache(maxsize=512)
def unpack(packed: Encoded, find: Callable[[str, Path | None], Any]) -> Any:
    """Build a problem or an agent on a worker, and check that its code is the driver's.

    `find` looks up a kind: it is `adaq.problem_class` or `adaq.agent_class`.
    """
    code: SerializedCode = decode(packed)
    folder = _prepared_for(code)
    pickled = code.pickled_class
    cls = _unpickled(pickled, folder) if pickled else find(code.kind, folder)
    built = cls(**dict(code.parameters))
    if code.pickled_spec:
        built._use(gym_registry.loaded(_unpickled(code.pickled_spec, folder), folder))
    else:
        built._find_code(folder)
    _check_copy(code, built._version())
    return built


@lru_cache(maxsize=512)
def unpack_function(packed: Encoded) -> Function:
    """Build a function to record, and check that its code is the driver's."""
    code: SerializedCode = decode(packed)
    folder = _prepared_for(code)
    if code.pickled_class:
        function = Function(_unpickled(code.pickled_class, folder), code.kind)
    else:
        function = Function.named(code.kind, folder)
    _check_copy(code, function._version())
    return function


def unpack_pair(problem: Encoded, agent: Encoded) -> tuple[adaq.Problem, adaq.Agent]:
    return unpack(problem, adaq.problem_class), unpack(agent, adaq.agent_class)


def _prepared_for(code: SerializedCode) -> Path | None:
    """Get a worker ready for this code, and return the folder that has its files."""
    if cluster.scratch_folder():
        _prepare_worker()
        warnings.simplefilter("ignore", Note)  # The driver shows each note, once for all workers.
    _begin_sweep(code.sweep)
    if "-" in code.version:  # Only a user's code has a hash in its version.
        reads.install_hooks()
    return _folder_with(code.folder, code.files)


@lru_cache(maxsize=1)
def _begin_sweep(sweep: str) -> None:
    _reads.clear()


watching_reads = partial(reads.watching, _reads)
"""Notes what users' code reads, in a `with` block or in the function that it decorates."""


def reads_so_far() -> bytes:
    """Return a pickled list of all that this worker has noted, with the driver's paths.

    Every report has it all, since one job may use what an earlier job read and never reported.
    """
    return _pickled_reads(frozenset(_reads)) if _reads else b""


@lru_cache(maxsize=1)
def _pickled_reads(found: frozenset[reads.Read]) -> bytes:
    moved = list(found)
    for copy, folder in _copies.items():
        here = str(Path(copy.name).resolve())
        moved = [read._replace(path=read.path.replace(here, folder)) for read in moved]
    return pickle.dumps(moved)


def _check_copy(code: SerializedCode, here: Version) -> None:
    same_number = code.version.partition("-")[0] == str(here.revision)
    theirs = Version(here.revision, dict(code.parts), here.python)
    if edits := here.edits_since(theirs) if same_number else ["its version"]:
        raise adaq.RunError(
            f"the worker's copy of {code.kind} is not the driver's ({edits[0]} differs). Put "
            "its module beside the sweep file, or install the same one on every node"
        )


@cache
def _prepare_worker() -> None:
    find_our_packages()
    spelling.enabled = False
    pq.read_table = reads.announcing(pq.read_table)  # `pandas.read_parquet` calls it too.
    cluster.after_each_job(close_environments)
    cluster.watch_with(current_call)
    sys.breakpointhook = _skip_breakpoint


def _skip_breakpoint(*_: Any, **__: Any) -> None:
    """Stand in for `breakpoint()`: a worker has no terminal, so a debugger would wait for ever."""
    caller = sys._getframe(1)
    _say_once(f"{Path(caller.f_code.co_filename).name}, line {caller.f_lineno}")


@cache
def _say_once(place: str) -> None:
    print(f"A sweep passes over breakpoint(){at(place)}; `adaq check` stops there.")


@cache
def _unpickled(data: bytes, folder: Path | None) -> Any:
    """Load code from the driver's notebook or script. It comes over Ray, never from a file."""
    if folder is not None:
        loading.enter(folder)
    return pickle.loads(data)


@cache
def _folder_with(folder: str, files: Files) -> Path | None:
    """Return a folder on this node that holds these files.

    That is the driver's own folder if it is visible here and unchanged, so that data files beside
    the modules are found. Otherwise it is a temporary copy.
    """
    if not files:
        return None
    try:
        if folder and all(Path(folder, name).read_bytes() == text for name, text in files):
            return Path(folder)
    except OSError:
        pass
    made = tempfile.TemporaryDirectory(prefix="adaq-code-", dir=cluster.scratch_folder())
    _copies[made], copy = folder, Path(made.name)
    for name, text in files:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(text)
    return copy

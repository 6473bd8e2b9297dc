"""The pool's interface: its owner submits jobs and polls for events."""

import contextlib
import importlib
import math
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from importlib.machinery import PathFinder
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from types import TracebackType
from typing import Self

from cluster.connection import parse_address
from cluster.jobs import ClusterError, Event, Job, JoinError
from cluster.machine.limits import local_workers
from cluster.messages import Cancel, Connected, Drain, Drained, Joining, PoolSettings

JOIN_SECONDS = 20.0
_MAX_TEMP_PATH = 20
"""A socket's path must fit in 103 bytes, and Ray adds about 80 to that of the temporary folder."""


class Pool:
    """Runs jobs on Ray actors: those of the cluster at `address`, or of a private local Ray.

    `workers` is an upper limit; by default every CPU is used. `packages` names the top-level
    packages that jobs import, which are sent to a cluster's nodes. A running job is asked for its
    state every `save_every` seconds, and fails if it makes no progress for `stall_seconds`. Ray
    starts in the background, and the calling process never imports it.
    """

    def __init__(
        self,
        packages: Sequence[str] = (),
        *,
        workers: int | None = None,
        address: str | None = None,
        save_every: float = 60.0,
        stall_seconds: float | None = None,
    ) -> None:
        if find_spec("ray") is None:
            raise ClusterError(
                "Ray is not installed. It has builds for Linux on x86-64 and ARM64, and for macOS "
                "on Apple silicon. Elsewhere, use a container or a machine of those kinds"
            )
        if address is None:
            workers = workers or local_workers()
        else:
            parse_address(address)
        folders = {name: _folder_of(name) for name in ("cluster", *packages)}
        self._address = address
        self._joining = bool(address)
        self._join_by = math.inf
        """The deadline for joining, which is set once the relay has imported Ray."""
        self._stopped = False
        try:
            self._scratch = tempfile.mkdtemp(prefix="ray-", dir=_short_temp_folder())
            self._socket, self._relay = _spawn(self._scratch, _search_path(folders))
        except OSError as error:
            raise ClusterError(f"Ray cannot be started: {error}") from error
        paths = tuple(str(folder) for folder in folders.values())
        self._send(PoolSettings(address, workers, paths, _cwd(), save_every, stall_seconds))

    def submit(self, jobs: Iterable[Job]) -> None:
        """Queue jobs. Each ends with one `Finished` or one `Failed`, unless it is cancelled."""
        self._send(list(jobs))

    def cancel(self, keys: Iterable[Hashable]) -> None:
        """Drop jobs. Events that are already on their way still arrive."""
        self._send(Cancel(tuple(keys)))

    def poll(self, timeout: float) -> list[Event]:
        """Wait up to `timeout` seconds for the next events."""
        try:
            message = self._socket.recv() if self._socket.poll(timeout) else []
        except (EOFError, OSError):
            raise self._connection_error() from None
        if isinstance(message, ClusterError):
            raise message
        if isinstance(message, Joining):
            self._join_by = time.monotonic() + JOIN_SECONDS
        if isinstance(message, Connected):
            self._joining = False
        self._stopped |= isinstance(message, Drained)
        if self._joining and time.monotonic() > self._join_by:
            raise JoinError(
                f"cannot join the Ray cluster at {self._address} within {JOIN_SECONDS:.0f} s. "
                "Check that this is the head's port (6379 by default), that you have the cluster's "
                "token, and that this machine is a node of the cluster: "
                "`ray start --address=HOST:PORT --num-cpus=0` makes it one"
            )
        return message if isinstance(message, list) else []

    def drain(self, timeout: float) -> Iterator[Event]:
        """Start no more jobs, and yield the last results and states for up to `timeout` seconds."""
        deadline = time.monotonic() + timeout
        self._send(Drain())
        with contextlib.suppress(ClusterError):
            while not self._stopped and (left := deadline - time.monotonic()) > 0:
                yield from self.poll(left)

    def close(self) -> None:
        """End every process that the pool started. A joined cluster keeps running."""
        if self._socket.closed:
            return
        # A fork of the owner may hold a copy of the socket, so closing ours is not enough.
        with (
            contextlib.suppress(OSError),
            socket.socket(fileno=os.dup(self._socket.fileno())) as end,
        ):
            end.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._relay.wait(1.5)
        if self._relay.returncode != 0:
            # Imported late: `python -m cluster.cleanup` warns if the package has imported it.
            from cluster.cleanup import clean_up

            clean_up(self._relay.pid, self._scratch)
            self._relay.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.close()

    def _send(self, message: object) -> None:
        # If the relay has gone, `poll` will report why.
        with contextlib.suppress(OSError):
            self._socket.send(message)

    def _connection_error(self) -> ClusterError:
        lines = []
        with contextlib.suppress(OSError):
            lines = Path(self._scratch, "relay.log").read_text(errors="replace").splitlines()
        log = "".join(f"\n  {line[:400]}" for line in lines[-5:] if line.strip())
        where = f"the Ray cluster at {self._address}" if self._address else "the local Ray"
        kind = JoinError if self._joining else ClusterError
        return kind(f"the connection to {where} was lost" + (f". Ray said:{log}" if log else ""))


def _short_temp_folder() -> Path:
    folder = Path(tempfile.gettempdir()).resolve()  # Ray sees the path with symlinks resolved.
    return folder if len(os.fsencode(folder)) <= _MAX_TEMP_PATH else Path("/tmp")


def _spawn(scratch: str, search_path: list[str]) -> tuple[Connection, subprocess.Popen[bytes]]:
    ours, theirs = socket.socketpair()
    with ours, theirs, Path(scratch, "relay.log").open("wb") as log:
        ours.setblocking(True)
        theirs.setblocking(True)
        relay = subprocess.Popen(
            [sys.executable, "-P", "-m", "cluster.relay", str(theirs.fileno()), scratch],
            # Ray puts its driver's folder first on every worker's path, so make it an empty one.
            cwd=scratch,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(search_path)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[theirs.fileno()],
            # Ctrl-C then reaches only the owner, and the clean-up finds our processes by session.
            start_new_session=True,
        )
        return Connection(ours.detach()), relay


def _folder_of(package: str) -> Path:
    return Path(importlib.import_module(package).__path__[0]).resolve()


def _cwd() -> str | None:
    try:
        return str(Path.cwd())
    except OSError:
        return None


def _search_path(packages: dict[str, Path]) -> list[str]:
    """Make the module search path for local workers, from the owner's `sys.path`.

    Two kinds of folder move to the end, so that they shadow nothing: any that holds another module
    with the name of one of `packages`, and the script's own folder, whose files could shadow a
    module that Ray imports.
    """
    first = [] if sys.flags.safe_path else sys.path[:1]
    entries = [entry for entry in sys.path[len(first) :] if entry and Path(entry).exists()]
    entries = [str(Path(entry).resolve()) for entry in entries]
    homes = [str(folder.parent) for folder in packages.values()]
    last = [entry for entry in entries if _shadows(entry, packages)]
    last += [str(Path(entry).resolve()) for entry in first if entry]
    if "" in sys.path and (cwd := _cwd()):  # A notebook may have put other folders before it.
        last.append(cwd)
    return list(dict.fromkeys([*(entry for entry in entries if entry not in last), *homes, *last]))


def _shadows(entry: str, packages: dict[str, Path]) -> bool:
    for name, folder in packages.items():
        spec = PathFinder.find_spec(name, [entry])
        if spec and spec.origin and Path(spec.origin).resolve().parent != folder:
            return True
    return False

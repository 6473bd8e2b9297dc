"""The lock that keeps a second driver out of a results folder.

It is an `flock`, which is released when its process ends. Some network file systems have none.
There the lock is a file that exists only while it is held, and that names its holder.
"""

import contextlib
import errno
import os
import re
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import psutil

from adaq import InputError

LOCK, CLAIM = ".lock", ".claim"
# The last is Linux's own ENOTSUPP. It is not meant to reach programs, but does on Lustre and NFS.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


@contextlib.contextmanager
def locked(folder: Path, shown: str) -> Iterator[None]:
    """Hold the folder's lock. If another has it, raise an InputError that calls it `shown`."""
    if sys.platform == "win32":
        raise InputError(
            "sweeps do not run on Windows itself. adaq supports Linux, and macOS on Apple silicon: "
            "install it under WSL 2, which is Linux"
        )
    with contextlib.ExitStack() as stack:
        file: IO[str]
        try:
            file = stack.enter_context((folder / LOCK).open("a+", errors="replace"))
            _flock(file, shown)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            file = stack.enter_context(_claim(folder, shown))
            stack.callback((folder / CLAIM).unlink, missing_ok=True)
        os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield


def is_locked(folder: Path) -> bool:
    """Whether a live driver is writing here. Works on a read-only folder."""
    try:
        with (folder / LOCK).open() as file:
            return not _try_flock(file, shared=True)
    except ImportError:
        return False
    except OSError as error:
        return error.errno in _NO_FLOCK and _claimant(folder) is not None


def _flock(file: IO[str], shown: str) -> None:
    # `is_locked` holds the lock for a moment, so keep trying for a little while.
    deadline = time.monotonic() + 0.5
    while not _try_flock(file, shared=False):
        if time.monotonic() > deadline:
            file.seek(0)
            raise InputError(_in_use(shown, file.read(200)))
        time.sleep(0.05)
    file.truncate(0)


def _try_flock(file: IO[str], *, shared: bool) -> bool:
    import fcntl  # Windows has none.

    mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _claim(folder: Path, shown: str) -> IO[str]:
    path = folder / CLAIM
    if path.exists() and _claimant(folder) is None:
        path.unlink(missing_ok=True)
    try:
        return path.open("x")
    except FileExistsError:
        raise InputError(
            f"{_in_use(shown, _claimant(folder))}. This file system has no flock, so if that "
            f"process was killed, delete {Path(shown, CLAIM)}"
        ) from None


def _claimant(folder: Path) -> str | None:
    """Name the holder of the claim, unless there is none or it is known to have ended."""
    try:
        holder = (folder / CLAIM).read_text(errors="replace")[:200]
    except OSError:
        return None
    here = re.fullmatch(rf"process (\d{{1,9}}) on {re.escape(socket.gethostname())}", holder)
    return None if here and not psutil.pid_exists(int(here[1])) else holder


def _in_use(shown: str, holder: str | None) -> str:
    return (
        f"{shown} is in use by another adaq ({holder or 'starting'}). "
        "Wait for it, stop it, or choose another folder with --out"
    )

"""Ends the processes that a relay started, and removes its scratch folder.

They are found by their POSIX session, whose id is the relay's process id.
"""

import contextlib
import os
import shutil
import signal
import sys
import time

import psutil

_TIMEOUT_SECONDS = 3.0


def clean_up(session: int, scratch: str) -> None:
    """Kill every other process of the session. Ray holds nothing that needs a clean shutdown."""
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while (members := _members(session)) and time.monotonic() < deadline:
        for pid in members:
            with contextlib.suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.01)
    shutil.rmtree(scratch, ignore_errors=True)


def _members(session: int) -> list[int]:
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            ours = pid not in (0, os.getpid()) and os.getsid(pid) == session
            if ours and _is_running(psutil.Process(pid)):
                members.append(pid)
    return members


def _is_running(process: psutil.Process) -> bool:
    # A killed process shows as a zombie while its other threads are still ending.
    return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1


if __name__ == "__main__":
    # Only a relay runs this, and a relay leads a session of its own.
    clean_up(os.getpid(), sys.argv[1])
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass

"""The relay: a child process that passes messages between a pool and Ray.

Ray changes the environment, the signal handlers and the logging of the process that connects to it.
It can also block for minutes, and it ends that process when the cluster is lost. So only the relay
connects to Ray, and the pool's owner talks to the relay over a socket. When the socket closes, for
whatever reason, the relay ends every process that it started, and exits.
"""

import contextlib
import ctypes
import os
import queue
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from cluster.connection import connect
from cluster.jobs import ClusterError
from cluster.messages import Drained, PoolSettings

_PR_SET_CHILD_SUBREAPER = 36
_MESSAGES_IN_FLIGHT = 8


class _Relay:
    def __init__(self, socket: Connection, scratch: str) -> None:
        self._socket = socket
        self._scratch = scratch
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # Bounded, so workers pause and memory stays flat if the owner falls behind.
        self._outbox: queue.Queue[object] = queue.Queue(_MESSAGES_IN_FLIGHT)

    def run(self) -> NoReturn:
        threading.Thread(target=self._receive_loop, daemon=True).start()
        threading.Thread(target=self._send_loop, daemon=True).start()
        try:
            self._serve(self._inbox.get())
        except ClusterError as error:
            self._outbox.put(error)
        except SystemExit:
            self._outbox.put(ClusterError("Ray was told to shut down"))
        except Exception as error:
            traceback.print_exc()
            self._outbox.put(ClusterError(f"Ray failed: {type(error).__name__}: {error}"))
        self._outbox.join()
        self._exit()

    def _serve(self, settings: PoolSettings) -> None:
        connect(settings, self._outbox.put)
        from cluster.dispatch import Dispatcher  # Ray must not be imported before `connect`.

        dispatcher = Dispatcher(settings, later=self._inbox.put)
        while not dispatcher.stopped:
            with contextlib.suppress(queue.Empty):
                message: Callable[[], None] | Any = self._inbox.get(timeout=0.5)
                if callable(message):
                    message()
                else:
                    dispatcher.handle(message)
            dispatcher.schedule()
            if dispatcher.events:
                self._outbox.put(dispatcher.events)
                dispatcher.events = []
        self._outbox.put(Drained())

    def _receive_loop(self) -> None:
        try:
            while True:
                self._inbox.put(self._socket.recv())
        except (EOFError, OSError):
            pass
        except Exception:
            traceback.print_exc()
        self._exit()

    def _send_loop(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                self._socket.send(self._outbox.get())
            self._outbox.task_done()

    def _exit(self) -> NoReturn:
        # Replace this process with the clean-up script. That stops Ray's threads at once, so
        # they cannot start another process or end this one halfway through the clean-up.
        os.execv(sys.executable, [sys.executable, "-P", "-m", "cluster.cleanup", self._scratch])


def _adopt_orphans() -> None:
    """Become the parent of any Ray process whose own parent dies, so that none stays a zombie."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


if __name__ == "__main__":
    _adopt_orphans()
    os.set_inheritable(int(sys.argv[1]), False)
    _Relay(Connection(int(sys.argv[1])), sys.argv[2]).run()

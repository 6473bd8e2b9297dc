"""The `adaq` command. Results go to standard output; progress and messages to standard error."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from sweeps import name_clashes
from sweeps.cli.commands import BAD_INPUT, FAILED, INTERRUPTED, app

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A terminal may have no ≥ or é.
    with name_clashes.ours():
        from cluster.machine.signals import stop_signals

    # Treat these signals as Ctrl-C for the whole command, not only during the runs.
    handlers = {n: signal.signal(n, signal.default_int_handler) for n in stop_signals()}
    # Imports create many long-lived objects, so frequent garbage collection only wastes time.
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        with name_clashes.ours():
            app(arguments, prog_name="adaq")
    except BrokenPipeError:
        # A reader such as `head` closed the pipe. Python's flush at exit would fail on it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
    except KeyboardInterrupt:
        with suppress(OSError):  # The terminal may have been closed.
            print("interrupted", file=sys.stderr)
        sys.exit(INTERRUPTED)
    except Exception as error:
        if isinstance(error, ImportError) and error.name == "numba":
            sys.exit(f"error: {error}")
        from adaq import InputError, RunError  # Imported late: `--help` must not wait for Numba.
        from adaq.base.text import plain

        if not isinstance(error, InputError | RunError | OSError):
            raise
        print(plain(f"error: {error}", lines=True), file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        gc.set_threshold(*thresholds)
        # Otherwise Python spends most of a second at exit collecting the libraries' objects.
        atexit.register(gc.freeze)

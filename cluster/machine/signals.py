"""The signals, other than Ctrl-C, that ask a program to save its work and stop."""

import signal


def stop_signals() -> list[signal.Signals]:
    """A scheduler sends SIGTERM or SIGUSR1, and a terminal that closes sends SIGHUP.

    SIGUSR1 and SIGHUP are omitted if they are ignored, as under `nohup`, or have a handler.
    """
    others = [getattr(signal, name) for name in ("SIGHUP", "SIGUSR1") if hasattr(signal, name)]
    plain = (signal.SIG_DFL, signal.default_int_handler)
    return [signal.SIGTERM, *(number for number in others if signal.getsignal(number) in plain)]

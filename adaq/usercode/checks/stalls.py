"""Finding, from another thread, which call of a user's code a thread is in.

A run has stalled if it stays in one such call. Importing and compiling do not count.
"""

from pathlib import Path
from traceback import walk_stack
from types import FrameType

from adaq.compiler.runner import compiled_call
from adaq.errors.locations import is_library, package_of
from adaq.runs.run import Run

# A class from an installed package, such as a Gymnasium environment, is called through these.
_CALLERS = ("PlainAgent.", "PlainProblem.", "_Hooks.serve", "GymProblem.setup", "set_up")


def current_call(innermost: FrameType) -> tuple[object, str] | None:
    """Return a value that is equal only within this call, and its place in words."""
    frames = [frame for frame, _ in walk_stack(innermost)]
    users = [frame for frame in frames if not is_library(frame.f_code.co_filename)]
    calls = [f for f in frames if f in users or _calls_a_user(f)]
    if any(package_of(frame) in ("importlib", "numba") for frame in frames):
        return None
    if calls and calls[-1].f_code.co_name != "<module>":
        call: object = calls[-1]
        place = [_place(frame) for frame in users[:1]]
    elif compiled := compiled_call():
        call, place = compiled[0], [compiled[1]]
    else:
        return None
    runs = [frame.f_locals["self"] for frame in frames if frame.f_code is Run._play.__code__]
    return call, ", ".join([*(f"episode {run.episode + 1}" for run in runs[:1]), *place])


def _calls_a_user(frame: FrameType) -> bool:
    return package_of(frame) == "adaq" and frame.f_code.co_qualname.startswith(_CALLERS)


def _place(frame: FrameType) -> str:
    code = frame.f_code
    return f"{Path(code.co_filename).name}, line {frame.f_lineno}, in {code.co_name}"

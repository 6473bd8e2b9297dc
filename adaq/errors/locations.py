"""Telling a user's code from a library's, and saying where in it something happened."""

import inspect
import sysconfig
import traceback
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from types import FrameType
from typing import Any

from adaq.errors import InputError, RunError

_HOME = Path(__file__).resolve().parents[2]
PACKAGES = ("adaq", "analysis", "cluster", "sweeps")
_OURS = [_HOME / name for name in PACKAGES]
_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()


@lru_cache(maxsize=1024)
def is_library(file: str) -> bool:
    """Whether a file belongs to Python, to an installed package or to adaq."""
    if file in ("built-in", "frozen") or file.startswith(("<frozen", "<adaq")):
        return True
    if file.startswith("<"):  # A prompt, a notebook's cell or `exec`.
        return False
    path = Path(file).resolve()
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return installed or any(path.is_relative_to(folder) for folder in (_STANDARD, *_OURS))


def find_our_packages() -> None:
    """Look up where a worker has adaq's packages. Ray sends each to a folder of its own."""
    for spec in filter(None, map(find_spec, PACKAGES)):
        folders = (Path(folder).resolve() for folder in spec.submodule_search_locations or ())
        _OURS.extend(f for f in folders if (f / "py.typed").exists())  # Not a user's of that name.
    is_library.cache_clear()


def package_of(frame: FrameType) -> str:
    """Return the top-level package whose code a frame runs."""
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def raised_at(error: BaseException) -> str:
    """Return the last line of a user's code that an exception passed through, or nothing."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        # Compiled extensions name their source by a relative path, which is on no disk here.
        if not (frame.filename.endswith((".pyx", ".pxd", ".pxi")) or is_library(frame.filename)):
            inside = "" if frame.name.startswith("<") else f", in {frame.name}"
            return f"{Path(frame.filename).name}, line {frame.lineno}{inside}"
    return raised_at(error.__cause__) if error.__cause__ else ""


def users_traceback(error: BaseException) -> str:
    """Format an exception as Python would, from the first line of the user's code onward."""
    trace = error.__traceback__
    while trace and is_library(trace.tb_frame.f_code.co_filename):
        trace = trace.tb_next
    return "".join(traceback.format_exception(type(error), error, trace)) if trace else ""


def defined_at(definition: Any) -> str:
    """Return the file and line of a user's function or class, or nothing if it has none."""
    try:
        if code := getattr(inspect.unwrap(definition), "__code__", None):
            file, line = code.co_filename, code.co_firstlineno
        else:
            file, line = inspect.getfile(definition), inspect.getsourcelines(definition)[1]
    except (OSError, TypeError):
        return ""
    return "" if is_library(file) else f"{Path(file).name}, line {line}"


def at(place: str) -> str:
    """Put a place in brackets, to follow a message."""
    return f" ({place})" if place else ""


def explain(error: BaseException) -> str:
    """Describe an exception in one message, with its place in the user's code."""
    if isinstance(error, RunError):
        return str(error)
    name = [] if isinstance(error, InputError) else [type(error).__name__]
    text = ": ".join(filter(None, [*name, str(error)]))
    place = at(raised_at(error))
    return text if place in text else text + place

"""Watching which files users' code reads, and which of their modules it imports.

Python announces both through audit events. What a C library opens by itself is not seen.
"""

import dis
import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, wraps
from itertools import takewhile
from pathlib import Path
from traceback import walk_stack
from types import FrameType, ModuleType
from typing import Any, Literal, NamedTuple
from urllib.parse import unquote, urlsplit

from adaq.errors.locations import is_library, package_of
from adaq.usercode.source.source_reach import names_at, short_hash

ABSENT = "absent"
ON_IMPORT = "<on import>"
"""The name given to the statements that run when a module is imported."""
PACKAGES: set[str] = set()
"""The packages that hold users' classes. They count as the user's even if they are installed."""
REAL_NAMES: dict[str, str] = {}
"""The user's name for each module that adaq has loaded under a private one."""

_EVENTS = {"exec", "open", "sqlite3.connect", "os.rename", "os.listdir", "os.scandir"}
_POOL_THREADS = (("concurrent", "_worker"), ("multiprocessing", "worker"))
_IMPORTING = ("_find_and_load", "get_code")
_IMPORT_NAME = dis.opmap["IMPORT_NAME"]


class Read(NamedTuple):
    """One file that was read, with the hash that it had then.

    Attributes:
        kind: "data" for a file that was opened, "import" for a module that an import statement
            ran, and "call" for one that a call such as `importlib.import_module` asked for.
        path: As it was given. If the code has listed a folder and read a file there, a second
            `Read`, such as "data/*.csv", stands for the names of the files of that type.
        readers: The top-level functions, classes and statements that were running, named as the
            parts of a `Version` are.
    """

    kind: Literal["data", "import", "call"]
    path: str
    digest: str
    readers: frozenset[str] = frozenset()


_watchers: list[set[Read]] = []
_listed: set[Path] = set()
_written: set[Path] = set()
_databases: dict[Path, str] = {}


@contextmanager
def watching(found: set[Read]) -> Iterator[set[Read]]:
    """Add to `found` what users' code reads within this block, but no file that it also writes.

    It sees nothing until `install_hooks` has been called.
    """
    _watchers.append(found)
    try:
        yield found
    finally:
        # SQLite opens its files itself, so only a new hash shows that the code has written one.
        for path in [path for path, digest in _databases.items() if digest_of(path) != digest]:
            _note_written(path)
        _databases.clear()
        _watchers.pop()


def digest_of(path: Path) -> str:
    """Hash a file as it is now. For a path such as `data/*.csv`, hash the names that match."""
    with suppress(OSError):
        if path.name.startswith("*"):
            search = path.parent.rglob if path.name.startswith("**") else path.parent.glob
            found = search(f"[!.]*{path.name.lstrip('*')}")
            return short_hash(*sorted(str(each.relative_to(path.parent)) for each in found))
        if path.is_file():
            status = path.stat()
            return _digest_once(path.absolute(), status.st_ino, status.st_ctime_ns, status.st_size)
    return ABSENT


@lru_cache(maxsize=4096)
def _digest_once(path: Path, *_: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def install_hooks() -> None:
    """Call this once a process has users' code. The hooks cannot be removed, and cost some time."""
    sys.addaudithook(_on_event)
    # `import_module` raises no event for a module that other code has imported already.
    machinery = vars(importlib)["_bootstrap"]
    find = machinery._gcd_import

    def find_and_note(*arguments: Any) -> ModuleType:
        module: ModuleType = find(*arguments)
        file = getattr(module, "__file__", None)
        if _watchers and file and sys._getframe(1).f_code.co_name == "import_module":
            _note_module(file, sys._getframe(1))
        return module

    machinery._gcd_import = find_and_note


def announcing(read: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a C library's function whose first argument is a path, so that the file is seen."""

    @wraps(read)
    def note_and_read(source: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(source, str | os.PathLike):
            _note_file(Path(source), False, sys._getframe(1))
        return read(source, *arguments, **keywords)

    return note_and_read


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _watchers:
        return
    with suppress(OSError, TypeError, ValueError):  # The argument may not be a path.
        if event == "exec" and getattr(arguments[0], "co_name", "") == "<module>":
            _note_module(arguments[0].co_filename, sys._getframe(1))
        elif event == "open":
            writing = bool(arguments[2] & (os.O_WRONLY | os.O_CREAT))
            _note_file(Path(os.fsdecode(arguments[0])), writing, sys._getframe(1))
        elif event == "os.rename":  # A cache is often written under another name first.
            _note_file(Path(os.fsdecode(arguments[1])), True, sys._getframe(1))
        elif event == "sqlite3.connect":
            name = os.fsdecode(arguments[0])
            file = unquote(urlsplit(name).path) if name.startswith("file:") else name
            _databases.setdefault(Path(file).absolute(), digest_of(Path(file)))
            _note_file(Path(file), False, sys._getframe(1))
        elif event in ("os.listdir", "os.scandir") and _users_frames(sys._getframe(1)):
            _listed.add(Path(os.fsdecode(arguments[0] or ".")).absolute())


def _note_file(path: Path, writing: bool, innermost: FrameType) -> None:
    if not (frames := _users_frames(innermost)) or is_library(str(full := path.absolute())):
        return
    if writing:
        _note_written(full)
    if full not in _written and not str(full).startswith(("/proc/", "/sys/", "/dev/")):
        listed = list(takewhile(lambda folder: folder.absolute() in _listed, path.parents))
        stars = "*" if len(listed) == 1 else "**"
        for each in (path, *(top / f"{stars}{path.suffix}" for top in listed[-1:])):
            _add(Read("data", str(each), digest_of(each), _readers(frames)))


def _note_written(file: Path) -> None:
    """A log or a cache is not an input, so forget any read of it."""
    if file not in _written:
        _written.add(file)
        for found in _watchers:
            found -= {read for read in found if Path(read.path).absolute() == file}


def _note_module(file: str, innermost: FrameType) -> None:
    if is_library(file) or (digest := digest_of(Path(file))) == ABSENT:
        return
    frames = _users_frames(innermost, importing=True)
    by_call = frames and frames[0].f_code.co_code[frames[0].f_lasti] != _IMPORT_NAME
    _add(
        Read("call" if by_call else "import", str(Path(file).absolute()), digest, _readers(frames))
    )


def _add(read: Read) -> None:
    for found in _watchers:
        found.add(read)


def _users_frames(innermost: FrameType, importing: bool = False) -> list[FrameType]:
    """Return the frames of users' code, or none if adaq or Python is reading for itself."""
    frames: list[FrameType] = []
    for frame, _ in walk_stack(innermost):
        package, code = package_of(frame), frame.f_code
        if package in PACKAGES or not is_library(code.co_filename):
            frames.append(frame)
        elif not frames and code.co_name != "find_and_note":
            loading = code.co_name in _IMPORTING and not importing
            if loading or package in ("adaq", "sweeps", "linecache", "numba"):
                break
        if (package, code.co_name) in _POOL_THREADS and not frames:
            # A pool's thread may run only a library's function. It reads for whoever waits for it.
            return _users_frames(sys._current_frames()[threading.main_thread().ident or 0])
    return frames


def _readers(frames: list[FrameType]) -> frozenset[str]:
    names = set()
    for frame in frames:
        module, code = str(frame.f_globals.get("__name__")), frame.f_code
        module = REAL_NAMES.get(module, module)
        if code.co_name != "<module>":
            # In a notebook, a part is named without its module, or as `Class.method`.
            path = code.co_qualname.split(".")
            names |= {f"{module}.{path[0]}", *path, ".".join(path[-2:])}
        elif module != "__main__":
            defined = names_at(Path(code.co_filename), frame.f_lineno)
            names |= {f"{module}.{name}" for name in (*defined, ON_IMPORT)}
    return frozenset(names)

"""Finding and loading the module that holds a user's class."""

import importlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from adaq.errors import InputError
from adaq.errors.locations import PACKAGES, explain
from adaq.usercode.source import reads
from adaq.usercode.source.imports import local_files
from adaq.usercode.source.reads import Read
from adaq.usercode.source.source_reach import SourceReach, package_name, short_hash


class Home(NamedTuple):
    """Where another process finds a module, or the class or function `name` in it."""

    folder: Path | None
    module: str
    name: str = ""


class _Folder:
    """The folder that modules are now loaded from, and what loading them has read."""

    def __init__(self, path: Path | None, number: int) -> None:
        self.path, self.number = path, number
        self.reads: set[Read] = set()
        self.users_imports: set[str] = set()
        """The files of modules that the user had imported already, and may have changed since."""


_folder = _Folder(None, 0)
_added_to_path: set[str] = set()
_loaded: dict[str, Home] = {}  # By the name in sys.modules.
_adopted: dict[Any, Home] = {}
_sources: dict[Any, SourceReach] = {}


def enter(path: Path) -> None:
    """Make a folder importable, by putting it last in `sys.path`.

    If it is another folder, or any file that was read has changed, what was loaded is forgotten.
    """
    global _folder
    old = _folder
    changed = {read.path for read in old.reads if reads.digest_of(Path(read.path)) != read.digest}
    if changed or path != old.path:
        kept = old.users_imports - changed if path == old.path else set()
        stale = {read.path for read in old.reads} - kept
        forget_modules(name for name, file in imported_files().items() if file in stale)
        _folder = _Folder(path, old.number + 1)
        importlib.invalidate_caches()
    sys.path[:] = [entry for entry in sys.path if entry not in _added_to_path]
    if str(path) not in sys.path:
        sys.path.append(str(path))
        _added_to_path.add(str(path))


def forget_modules(names: Iterable[str]) -> dict[str, ModuleType]:
    """Take modules out of `sys.modules`, each with its whole package, and return them."""
    packages = {name.partition(".")[0] for name in names} - {"__main__", *PACKAGES, *_loaded}
    chosen = [name for name in sys.modules if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in chosen}


def imported_files() -> dict[str, str]:
    """Return the file of each module in `sys.modules`. This triggers no lazy import."""
    modules = [(name, m) for name, m in list(sys.modules.items()) if isinstance(m, ModuleType)]
    return {k: object.__getattribute__(m, "__dict__").get("__file__") or "" for k, m in modules}


@contextmanager
def without_bytecode() -> Iterator[None]:
    """Python checks cached bytecode by size and whole seconds, which can miss a quick edit."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


def execute(private: str, module: str, path: Path) -> ModuleType:
    """Run a module's file under the name `private`, so a user's analysis.py cannot hide ours."""
    loaded = sys.modules[private] = ModuleType(private)
    loaded.__file__, loaded.__package__ = str(path), package_name(module, path) or None
    reads.REAL_NAMES[private] = module
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(loaded))
    except BaseException:
        del sys.modules[private]
        raise
    return loaded


def _load_beside(module: str, path: Path, folder: Path) -> ModuleType:
    enter(folder)
    private = "adaq_user_" + short_hash(str(folder), module, str(_folder.number))
    if private not in sys.modules:
        _loaded[private] = Home(folder, module)
        files = set(map(str, local_files(module, folder).values()))
        new = files - {read.path for read in _folder.reads}
        _folder.users_imports |= new.intersection(imported_files().values())
        _folder.reads |= {Read("import", file, reads.digest_of(Path(file))) for file in new}
        reads.install_hooks()
        with without_bytecode(), reads.watching(_folder.reads):
            execute(private, module, path)
    return sys.modules[private]


def load_module(module: str, folder: Path | None) -> ModuleType:
    """Import a user's module from `folder` or, failing that, from the installed packages."""
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"{module!r} is not a module's name; write it as for `import`")
    reads.PACKAGES.update({module.partition(".")[0]} - {*PACKAGES, "gymnasium"})
    try:
        if folder is not None:
            base = folder.resolve().joinpath(*module.split("."))
            for path in (base.with_suffix(".py"), base / "__init__.py"):
                if path.is_file():
                    return _load_beside(module, path, folder.resolve())
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module}.".startswith(f"{missing}."):
            where = f"in {folder} or " if folder else ""
            raise InputError(f"no module {module!r} was found {where}installed") from None
        raise InputError(f"importing {module} failed: {explain(error)}") from error


def home_of(value: Any) -> Home | None:
    """Return None for what cannot be imported: it was made in a notebook, a script or a call."""
    is_module = isinstance(value, ModuleType)
    module = value if is_module else sys.modules.get(value.__module__)
    if module is None or module.__name__ == "__main__" or not hasattr(module, "__file__"):
        return None
    found, names = module, [] if is_module else value.__qualname__.split(".")
    for name in names:
        found = getattr(found, name, None)
    if found is not value:
        return None
    home = _loaded.get(module.__name__) or Home(None, module.__name__)
    return home._replace(name=names[0] if names else "")


def adopt(value: Any, module: ModuleType, name: str) -> None:
    """Note that a class or function is `name` in `module`, which may have imported it.

    Its source is hashed now, since the file may be edited while the class is in use.
    """
    if home := _loaded.get(module.__name__):
        _adopted[value] = home
        _sources[value] = SourceReach(home.folder, home.module)
        _sources[value].follow(home.module, (name,))


def source_when_loaded(value: Any) -> SourceReach | None:
    return _sources.get(value)


def origin(value: Any) -> Home | None:
    """Return the module beside a sweep file that a class or function was loaded from, if any."""
    return _loaded.get(value.__module__) or _adopted.get(value)


def module_name(value: Any) -> str:
    return home.module if (home := origin(value)) else str(value.__module__)


def homes_of(*values: Any) -> list[Home]:
    """Return the modules that these classes or functions come from, unless from a notebook."""
    return [home for value in values if (home := origin(value) or home_of(value))]


def files_beside(homes: Iterable[Home]) -> dict[str, Path]:
    """Return the files beside the sweep file that these modules may need, by relative path."""
    found = (local_files(home.module, home.folder) for home in homes if home.folder)
    return {name: path for files in found for name, path in files.items()}


def loaded_module(home: Home) -> ModuleType | None:
    """Return the latest module that was loaded from here."""
    names = (name for name in reversed(_loaded) if _loaded[name][:2] == home[:2])
    return sys.modules.get(next(names, ""))

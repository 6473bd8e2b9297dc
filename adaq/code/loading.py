"""Finding and loading the module that holds a user's class."""

import ast
import importlib
import inspect
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from adaq.code.source_reach import SourceReach, imported, short_hash
from adaq.errors import InputError
from adaq.errors.locations import explain


@dataclass(frozen=True)
class _Loaded:
    name: str
    folder: Path
    files: dict[str, Path]
    digest: str


_loaded: dict[str, _Loaded] = {}  # By the name in sys.modules.
_folders: list[str] = []  # What was added to sys.path.


def _meaning(source: bytes | str) -> str:
    """Return the source without its comments, docstrings and layout."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        scope = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if scope and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return ast.unparse(tree)


def imports_of(path: Path) -> set[str]:
    """Return the top-level packages that a file imports, relative imports aside."""
    nodes = ast.walk(ast.parse(path.read_bytes(), str(path)))
    return {module.partition(".")[0] for _, module, _ in imported(nodes)} - {""}


def local_files(module: str, folder: Path) -> dict[str, Path]:
    """Return the module's file and all that it imports from the folder; packages count whole."""
    files: dict[str, Path] = {}
    waiting, seen = [module.partition(".")[0]], {"adaq"}
    while waiting:
        name = waiting.pop()
        if name not in seen:
            seen.add(name)
            single = folder / f"{name}.py"
            for path in [single] if single.is_file() else (folder / name).rglob("[!.]*.py"):
                files[path.relative_to(folder).as_posix()] = path
                waiting.extend(imports_of(path))
    return dict(sorted(files.items()))


def enter(folder: Path) -> None:
    """Make the folder importable, last in line, and forget what an earlier load imported."""
    stale = {str(path) for loaded in _loaded.values() for path in loaded.files.values()}
    # A package goes whole. A folder without an __init__.py has no file, yet holds its modules.
    packages = {
        name.partition(".")[0]
        for name, module in list(sys.modules.items())
        if getattr(module, "__file__", None) in stale
    } - {"__main__", "adaq", "analysis", "cluster", "sweeps", *_loaded}
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if entry not in _folders]
    _folders[:] = [] if str(folder) in sys.path else [str(folder)]
    sys.path.extend(_folders)
    importlib.invalidate_caches()


def _load_beside(module: str, path: Path, folder: Path) -> ModuleType:
    files = local_files(module, folder)
    meaning = short_hash(*(name + _meaning(file.read_bytes()) for name, file in files.items()))
    # The private name lets a user's analysis.py, or an edited file, load beside its namesake.
    private = "adaq_user_" + short_hash(str(folder), module, meaning)
    if private not in _loaded:
        enter(folder)
        loaded = sys.modules[private] = ModuleType(private)
        loaded.__file__ = str(path)
        package = module if path.name == "__init__.py" else module.rpartition(".")[0]
        loaded.__package__ = package or None
        # Bytecode is checked by size and whole seconds, which can miss a quick edit.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        _loaded[private] = _Loaded(module, folder, files, meaning)
        try:
            exec(compile(path.read_bytes(), str(path), "exec"), vars(loaded))
        except BaseException:
            _loaded[f"failed {private}"] = _loaded.pop(private)
            raise
        finally:
            sys.dont_write_bytecode = before
    return sys.modules[private]


def load_module(module: str, folder: Path | None) -> ModuleType:
    """Import a user's module from `folder` or, failing that, from the installed packages."""
    if not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f"{module!r} is not a module's name; write it as for `import`")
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


class Home(NamedTuple):
    """Where another process finds a module, or the class or function `name` in it."""

    folder: Path | None
    module: str
    name: str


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
    loaded = _loaded.get(module.__name__)
    folder, module_name = (loaded.folder, loaded.name) if loaded else (None, module.__name__)
    return Home(folder, module_name, names[0] if names else "")


def adopt(value: Any, module: ModuleType, name: str) -> None:
    """Note that a class or function is `name` in `module`, which may have imported it.

    Its source is hashed now, since the file may be edited while the class is in use.
    """
    if loaded := _loaded.get(module.__name__):
        _adopted[value] = loaded
        _sources[value] = SourceReach(loaded.folder, loaded.name)
        _sources[value].follow(loaded.name, (name,))


_adopted: dict[Any, _Loaded] = {}
_sources: dict[Any, SourceReach] = {}


def source_when_loaded(value: Any) -> SourceReach | None:
    return _sources.get(value)


def _origin(cls: Any) -> _Loaded | None:
    return _loaded.get(cls.__module__) or _adopted.get(cls)


def module_name(cls: Any) -> str:
    origin = _origin(cls)
    return origin.name if origin else cls.__module__


def files_of(cls: Any) -> dict[str, Path]:
    origin = _origin(cls)
    return dict(origin.files) if origin else {}


def _code_text(code: CodeType) -> str:
    inner = [_code_text(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts]
    return repr((code.co_code, code.co_names, inner))


@cache
def _text_of(cls: type) -> str:
    try:
        return _meaning(inspect.getsource(sys.modules[cls.__module__]))
    except (OSError, TypeError, KeyError):  # Typed into a notebook or a prompt.
        return "".join(_code_text(f.__code__) for f in vars(cls).values() if inspect.isfunction(f))


def whole_file_digest(cls: type) -> str:
    """Hash all the files of a user's class. Results of adaq 0.1 have this as their version."""
    if origin := _origin(cls):
        return origin.digest
    library = ("adaq.", "pydantic.", "builtins")
    return short_hash(*(_text_of(c) for c in cls.__mro__ if not c.__module__.startswith(library)))

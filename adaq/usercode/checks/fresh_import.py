"""Workers import a user's modules afresh. This checks that they will get what this process has.

They will not if a value was set after the import, as in `mine.SCALE = 0.1`, if the file was edited
after it, or if the import draws random numbers.
"""

import importlib
import io
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType

from adaq.base.text import listed
from adaq.errors import InputError
from adaq.errors.locations import is_library
from adaq.usercode.checks.repeats import restoring
from adaq.usercode.source import loading
from adaq.usercode.source.inputs import root_of
from adaq.usercode.source.live_reach import LiveReach
from adaq.usercode.source.loading import Home
from adaq.usercode.source.reads import Read, install_hooks, watching
from adaq.usercode.source.source_reach import SourceReach
from adaq.usercode.source.versions import Version

_VARYING = {"datetime", "tempfile", "time", "uuid"}
"""Modules whose values differ at each import, and are used for logs and file names."""


def import_afresh(versions: Sequence[Version], homes: Sequence[Home]) -> set[Read]:
    """Import the code of these versions again, from `homes`, and return what that reads.

    Raises InputError if a value that the code reaches comes out differently.
    """
    files = {name: str(file) for each in versions for name, file in each.files.items()}
    files = {name: file for name, file in files.items() if not is_library(file)}
    parts = [part for each in versions for part in each.parts if part.rpartition(".")[0] in files]
    paths = loading.imported_files()
    imported = {name: sys.modules[name] for name, file in files.items() if paths.get(name) == file}
    loaded = {h.module: module for h in homes if h.folder and (module := loading.loaded_module(h))}
    # A module beside the sweep file is in memory twice if the user has imported it too.
    copies = [imported | loaded, *([loaded | imported] if imported.keys() & loaded else [])]
    first, root = [home.module for home in homes], root_of(homes)

    install_hooks()
    found: set[Read] = set()
    differing: set[str] = set()
    for modules in copies:
        in_memory = _values(parts, modules)
        # If the import fails, there is nothing to compare. The runs will fail too, and say why.
        with _isolated(root, files), suppress(Exception, SystemExit):
            with watching(found):  # The user may have imported the others, though no run will.
                fresh = {name: _import(name, modules.get(name)) for name in dict.fromkeys(first)}
            fresh |= {name: _import(name, modules[name]) for name in modules if name not in fresh}
            differing |= {name for name, _ in in_memory - _values(parts, fresh)}
    if names := _named(differing, parts, imported | loaded, root):
        raise InputError(
            f"{listed(names[:3])} in this Python is not what importing its module gives, and the "
            "workers import the module. If you have set the value, make it a parameter of the "
            "class. If you have edited the file, reload the module. If the value is random, draw "
            "it from `rng`, in setup"
        )
    return found


def _import(name: str, old: ModuleType | None) -> ModuleType:
    """Import a module as it was imported before, which may be under a private name."""
    if old is None or old.__name__ == name:
        return importlib.import_module(name)
    try:
        return loading.execute(old.__name__, name, Path(str(old.__file__)))
    finally:
        sys.modules[old.__name__] = old


def _values(parts: Sequence[str], modules: Mapping[str, ModuleType]) -> set[tuple[str, str]]:
    """Hash all that these parts reach in memory, except what the code changes, such as a cache."""
    places = ((part, *part.rpartition(".")[::2]) for part in parts)
    roots = {
        part: vars(modules[module])[name]
        for part, module, name in places
        if module in modules and name in vars(modules[module])
    }
    # A class is compared by its members, since it may have gained one that holds a cache.
    classes = {part.rpartition(".")[2] for part, value in roots.items() if isinstance(value, type)}
    reach = LiveReach(roots)
    names = {name for name in reach.settled_parts() if name.rpartition(".")[2] not in classes}
    return {(name, digest) for name, digest in reach.values if name in names}


def _named(
    differing: set[str], parts: Sequence[str], modules: Mapping[str, ModuleType], folder: Path
) -> list[str]:
    """Name each differing value once, with its module. Those from `_VARYING` do not count."""
    names = []
    for part in sorted(differing.intersection(parts)):
        module, _, name = part.rpartition(".")
        differing = {each for each in differing if each.rpartition(".")[2] != name}
        (reach := SourceReach(folder, module)).follow(module, (name,))
        if callable(getattr(modules.get(module), name, None)) or not reach.libraries & _VARYING:
            names.append(part)
    return names + sorted(differing)


@contextmanager
def _isolated(folder: Path, files: Mapping[str, str]) -> Iterator[None]:
    """Hide the user's modules for this block. Then undo what importing them again has done."""

    def users() -> list[str]:
        return [
            name
            for name, file in loading.imported_files().items()
            if name in files or (file.startswith(f"{folder}/") and not is_library(file))
        ]

    hidden, path = loading.forget_modules(users()), sys.path[:]
    registry = getattr(sys.modules.get("gymnasium"), "registry", {})
    environments = dict(registry)
    try:
        with (
            restoring([]),
            loading.without_bytecode(),
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            yield
    finally:
        loading.forget_modules(users())
        sys.modules.update(hidden)
        sys.path[:] = path
        registry.update(environments)

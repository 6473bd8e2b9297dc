"""The modules that a user's module imports, and the code in them that a version leaves out.

A version follows names, so it misses a module that is imported by a call, and a statement that
changes another module on import, such as a decorator that fills a registry. Nothing is run here.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import resolve_name
from itertools import accumulate
from pathlib import Path

from adaq.usercode.source.bytecode import uses
from adaq.usercode.source.reads import ON_IMPORT
from adaq.usercode.source.source_reach import (
    SourceReach,
    on_import,
    package_name,
    parse_file,
    shape_hash,
)

_IMPORTERS = {"importlib", "pkgutil", "runpy"}


class ImportReach(SourceReach):
    """A `SourceReach` that also follows imports by a call, and the side effects of imports."""

    def modules(self, names: Iterable[str], lazy: bool = True) -> dict[str, Path]:
        """Return these modules' files, and those of all that they may import, by name.

        Without `lazy`, imports inside functions are left out.
        """
        files: dict[str, Path] = {}
        waiting, seen = list(names), set[str]()
        while waiting:
            for name in set(accumulate(waiting.pop().split("."), "{}.{}".format)) - seen:
                seen.add(name)
                if (file := self._locate(name)) and file.is_file():
                    files[name], walk = file, ast.walk if lazy else on_import
                    nodes = (node for each in parse_file(file).body for node in walk(each))
                    waiting += _imported_modules(nodes, package_name(name, file))
        return dict(sorted(files.items()))

    def follow_effects(self, names: Iterable[str]) -> None:
        """Add the statements by which importing these modules changes other ones of the user's."""
        for name, file in self.modules(names, lazy=False).items():
            module, package = parse_file(file), package_name(name, file)
            statements = [
                statement
                for statement, changed in module.changes_imported.items()
                for origin, _ in (each for bound in changed for each in module.imports[bound])
                if self._locate(_resolved(origin, package) or name)
            ]
            if statements:
                self.parts[f"{name}.{ON_IMPORT}"] = shape_hash(statements)
            for read in (read for each in statements for read in uses(module.codes[each]).reads):
                self.follow(name, read)

    def follow_file(self, file: Path) -> str:
        """Add the whole of a module that was imported by a call. Return its name."""
        folder, name = import_path(file, self._folders[:1])
        self._folders += [] if str(folder) in self._folders else [str(folder)]
        self.follow(name)
        self.follow_effects([name])
        return name

    def _enter_lazy_imports(self, definition: ast.stmt, package: str) -> None:
        super()._enter_lazy_imports(definition, package)
        plain = (node for node in ast.walk(definition) if isinstance(node, ast.Import))
        for name in _imported_modules(plain, package):  # A version has only the `a` of `a.b`.
            self.follow(name)


def import_path(file: Path, folders: Iterable[str | Path]) -> tuple[Path, str]:
    """Return a folder from which a file can be imported, and its name there. `folders` go first."""
    place = file.parent if file.stem == "__init__" else file.with_suffix("")
    inside = (Path(folder) for folder in folders if place.is_relative_to(folder))
    outside = (folder for folder in place.parents if not (folder / "__init__.py").is_file())
    folder = next(inside, None) or next(outside)
    return folder, ".".join(place.relative_to(folder).parts)


def local_files(module: str, folder: Path) -> dict[str, Path]:
    """Return the files in a folder that importing a module from there may need, by relative path.

    If the code can import by a call, that includes each module or package that its text names.
    """
    reach = ImportReach(folder := folder.resolve(), module)
    files = reach.modules([module])
    if reach.libraries & _IMPORTERS or any(b"__import__" in f.read_bytes() for f in files.values()):
        nodes = (n for f in files.values() for top in parse_file(f).body for n in ast.walk(top))
        texts = (n.value for n in nodes if isinstance(n, ast.Constant) and type(n.value) is str)
        tops = {text.partition(".")[0] for text in (*files, *texts)} - sys.stdlib_module_names
        named = (f for top in tops if top.isidentifier() for f in _sources_under(folder / top))
        files = reach.modules([*files, *(import_path(file, [folder])[1] for file in named)])
    inside = (file for file in files.values() if file.is_relative_to(folder))
    return {file.relative_to(folder).as_posix(): file for file in inside}


def _sources_under(place: Path) -> Iterator[Path]:
    """Yield the file of a module, or those of a package. Skip results folders."""
    with suppress(OSError):
        if place.with_suffix(".py").is_file():
            yield place.with_suffix(".py")
        elif place.is_dir() and not (place / "adaq.json").exists():
            for name in {inner.name.removesuffix(".py") for inner in place.iterdir()}:
                yield from _sources_under(place / name) if name.isidentifier() else ()


def _imported_modules(nodes: Iterable[ast.AST], package: str) -> Iterator[str]:
    """Yield the full names that these nodes import. In `from a import b`, `b` may be a module."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = _resolved("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names if base)


def _resolved(name: str, package: str) -> str | None:
    with suppress(ImportError):
        return resolve_name(name, package)
    return None

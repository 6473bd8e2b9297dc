"""The top-level statements of a user's files that one name depends on. Nothing is run.

Each statement is hashed by its syntax tree, so comments, layout and Python's version do not count.
"""

import ast
import copy
import dis
import hashlib
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType
from typing import Any

from adaq.errors.locations import is_library
from adaq.usercode.source.bytecode import Dotted, uses

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)
_WHOLE = "*"
# Code that calls one of these may reach any name in its module.
_REFLECTION = ("eval", "exec", "globals")
THEOREM = frozenset({"log_power", "proven_rate"})
"""The members in which a class states its theorem. They change no run, unless code reads them."""


def short_hash(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="backslashreplace")).hexdigest()[:16]


def _is_idle(node: Any) -> bool:
    """Whether this is `pass` or a docstring."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    return isinstance(node, ast.Pass)


def _shape(node: Any) -> Any:
    """Write a syntax tree as nested lists. Empty fields are left out: each Python adds some."""
    if isinstance(node, list):
        return [_shape(item) for item in node if not _is_idle(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        # Pythons differ in where they cut the fixed text of an f-string.
        pieces = (
            str(part.value) if isinstance(part, ast.Constant) else f"\0{_shape(part)}\0"
            for part in node.values
        )
        return ["JoinedStr", ascii("".join(pieces))]
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, _shape(value)) for name, value in ast.iter_fields(node))
    return [type(node).__name__, *([name, value] for name, value in fields if value)]


def shape_hash(*nodes: Any) -> str:
    return short_hash(ascii(_shape(list(nodes))))


@dataclass
class _Module:
    """One file, by top-level name. Code under `if __name__ == "__main__"` is left out."""

    body: list[ast.stmt] = field(default_factory=list)
    statements: dict[str, list[ast.stmt]] = field(default_factory=lambda: defaultdict(list))
    """The statements that give each name its value, or change that value."""
    codes: dict[ast.stmt, CodeType] = field(default_factory=dict)
    imports: dict[str, list[tuple[str, Dotted]]] = field(default_factory=lambda: defaultdict(list))
    """Where each imported name comes from: a module, and the name in it, if any."""
    changes_imported: dict[ast.stmt, set[str]] = field(default_factory=dict)
    """For each statement, the imported names whose values it may change."""
    whole_hash: str = ""
    """A hash of the whole file, if a theorem was left out of its statements."""


def imported(nodes: Iterable[ast.AST]) -> Iterator[tuple[str, str, Dotted]]:
    """Yield each name that an import among these binds, with the module and the name in it."""
    for node in nodes:
        for alias in node.names if isinstance(node, _IMPORTS) else ():
            if isinstance(node, ast.ImportFrom):
                module = "." * node.level + (node.module or "")
                yield alias.asname or alias.name, module, (alias.name,)
            else:
                module = alias.name if alias.asname else alias.name.partition(".")[0]
                yield alias.asname or module, module, ()


def on_import(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the nodes that run when the module is imported: all but the bodies of functions."""
    yield node
    is_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
    for child in getattr(node, "decorator_list", ()) if is_function else ast.iter_child_nodes(node):
        yield from on_import(child)


def _called(statement: ast.stmt) -> set[str]:
    """Return the functions that a statement calls by name on import, decorators included."""
    calls = [node.func for node in on_import(statement) if isinstance(node, ast.Call)]
    calls += getattr(statement, "decorator_list", [])
    return {call.id for call in calls if isinstance(call, ast.Name)}


def parse_file(file: Path) -> _Module:
    """A file that cannot be read counts as empty. If a run imports it, that gives the error."""
    try:
        return _parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return _Module()


def names_at(file: Path, line: int) -> set[str]:
    """Return the names that the top-level statement at this line defines or changes."""
    return {
        name
        for name, statements in parse_file(file).statements.items()
        if any(each.lineno <= line <= (each.end_lineno or line) for each in statements)
    }


def package_name(module: str, file: Path) -> str:
    """Return the package from which a module's relative imports start."""
    return module if file.name == "__init__.py" else module.rpartition(".")[0]


@lru_cache(maxsize=256)
def _parse(source: bytes) -> _Module:
    with warnings.catch_warnings(action="ignore"):  # Importing the file has shown them.
        written = [node for node in ast.parse(source).body if not _is_main_guard(node)]
        has_theorem = any(name.encode() in source for name in THEOREM)
        body = copy.deepcopy(written) if has_theorem else written
        whole_hash = short_hash(ascii(source)) if has_theorem and _drop_theorems(body) else ""
        codes = {
            node: compile(ast.Module([node], []), "", "exec", dont_inherit=True) for node in body
        }
    module = _Module(written, codes=codes, whole_hash=whole_hash)
    functions = {node.name: node for node in body if isinstance(node, ast.FunctionDef)}
    binds = {
        node: {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_NAME"}
        for node, code in codes.items()
    }
    data = {
        n for node in body if not isinstance(node, _DEFINITIONS + _IMPORTS) for n in binds[node]
    }
    for node in body:
        if not isinstance(node, _DEFINITIONS):
            for name, origin, inner in imported(on_import(node)):
                module.imports[name].append((origin, inner))
        if isinstance(node, _IMPORTS):
            continue
        found, called = uses(codes[node]), _called(node)
        changes = set(binds[node])
        for runs in (node, *(functions[name] for name in called & functions.keys())):
            if runs is not node or not isinstance(node, _DEFINITIONS):
                changes |= uses(codes[runs]).mutates | uses(codes[runs]).rebinds
        given = set()
        if isinstance(node, ast.Expr) and "print" not in called:
            # A call such as `random.shuffle(ARMS)` may change whatever it is given.
            given = {path[0] for path in found.reads}
        changes |= data & given
        decorators = (n for each in getattr(node, "decorator_list", ()) for n in ast.walk(each))
        given |= {each.id for each in decorators if isinstance(each, ast.Name)}
        module.changes_imported[node] = (changes | given) & module.imports.keys()
        for name in changes:
            module.statements[name].append(node)
    return module


def _drop_theorems(body: list[ast.stmt]) -> bool:
    """Remove each class's theorem, unless the file reads it. Return whether any was removed."""
    nodes = [node for statement in body for node in ast.walk(statement)]
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    read |= {str(n.value) for n in nodes if isinstance(n, ast.Constant)}  # As in `getattr`.
    read |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    dropped = False
    for cls in (node for node in body if isinstance(node, ast.ClassDef)):
        for place, member in enumerate(cls.body):
            name = getattr(member, "name", "")
            if isinstance(member, ast.Assign):
                name = " ".join(map(ast.unparse, member.targets))
            if name in THEOREM - read:
                cls.body[place], dropped = ast.copy_location(ast.Pass(), member), True
    return dropped


def _is_main_guard(node: ast.stmt) -> bool:
    guard = isinstance(node, ast.If) and not node.orelse and ast.unparse(node.test)
    return guard == "__name__ == '__main__'"


class SourceReach:
    """Follows names through users' files, and collects a hash of each in `parts`.

    Modules are looked for in `folder` and then on Python's path. Libraries are not entered,
    unless they are the package `own`.
    """

    def __init__(self, folder: Path | None = None, own: str = "") -> None:
        self.parts: dict[str, str] = {}
        self.files: dict[str, Path] = {}
        """The file of each module that was entered."""
        self.libraries: set[str] = set()
        """The top-level modules that were met, and are not the user's."""
        self.library_names: set[str] = set()
        """The names that are taken from those modules."""
        self.codes: set[CodeType] = set()
        """The statements that are reached, compiled."""
        self.whole_hashes: dict[str, str] = {}
        """A hash of each module from whose parts a theorem was left out."""
        self._folders, self._own = [str(folder)] if folder else [], own.partition(".")[0]
        self._seen: set[tuple[str, Dotted]] = set()

    def follow(self, name: str, path: Dotted = ()) -> None:
        """Add `path`, such as ("Mine",), of the module `name`; with no path, the whole module."""
        if (name, path) in self._seen:
            return
        self._seen.add((name, path))
        file = self._locate(name)
        if file is None:
            self.library_names.update(path)
            return
        if path and (file.is_dir() or file.name == "__init__.py"):
            self.follow(f"{name}.{path[0]}", path[1:])
        if file.is_dir():
            return
        self.files[name] = file
        module, package = parse_file(file), package_name(name, file)
        if module.whole_hash:
            self.whole_hashes[name] = module.whole_hash
        if not path or path[0] in _REFLECTION:
            for each in (*module.statements, *module.imports):
                self.follow(name, (each,))
            return
        first, rest = path[0], path[1:]
        origins = module.imports.get(first, [])
        statements = module.statements.get(first, [])
        if origins or statements:
            self.parts[f"{name}.{first}"] = short_hash(ascii([origins, _shape(statements)]))
        for origin, inner in origins:
            self._enter(origin, package, () if inner == (_WHOLE,) else (*inner, *rest))
        for origin, _ in module.imports.get(_WHOLE, ()):
            self._enter(origin, package, path)
        for statement in statements:
            self.codes.add(code := module.codes[statement])
            for read in uses(code).reads:
                self.follow(name, read)
            if isinstance(statement, _DEFINITIONS):
                self._enter_lazy_imports(statement, package)

    def _enter_lazy_imports(self, definition: ast.stmt, package: str) -> None:
        for _, origin, inner in imported(ast.walk(definition)):
            self._enter(origin, package, inner)

    def _enter(self, origin: str, package: str, path: Dotted) -> None:
        try:
            name = resolve_name(origin, package)
        except ImportError:
            return
        self.follow(name, path)

    def _locate(self, name: str) -> Path | None:
        """Find a user's module without importing it. A package with no __init__.py is a folder."""
        parent, _, last = name.rpartition(".")
        if parent:
            above = self._locate(parent)
            if above is None or not (above.is_dir() or above.name == "__init__.py"):
                return None
            spec = PathFinder.find_spec(last, [str(above if above.is_dir() else above.parent)])
        elif name in sys.stdlib_module_names and name != self._own:
            spec = None
        else:
            spec = PathFinder.find_spec(name, self._folders)
            if spec is None or not spec.origin:
                try:
                    spec = find_spec(name) or spec
                except (ImportError, ValueError):
                    return None
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if not place or (name.partition(".")[0] != self._own and is_library(place)):
            self.libraries |= set() if parent else {name}
            return None
        return Path(place) if place.endswith(".py") or Path(place).is_dir() else None

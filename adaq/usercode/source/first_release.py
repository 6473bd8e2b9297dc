"""The version that adaq 0.1 gave a user's class. Agents that it saved are known by it."""

import ast
import inspect
import sys
from pathlib import Path
from types import CodeType

from adaq.usercode.source import loading
from adaq.usercode.source.source_reach import imported, short_hash


def whole_file_digest(cls: type) -> str:
    """Hash all the files of a class, without their comments, docstrings and layout."""
    if (home := loading.origin(cls)) and home.folder:
        files = _whole_packages(home.module, home.folder)
        return short_hash(*(name + _meaning(file.read_bytes()) for name, file in files))
    library = ("adaq.", "pydantic.", "builtins")
    return short_hash(*(_text_of(c) for c in cls.__mro__ if not c.__module__.startswith(library)))


def _whole_packages(module: str, folder: Path) -> list[tuple[str, Path]]:
    files: dict[str, Path] = {}
    waiting, seen = [module.partition(".")[0]], {"adaq", ""}
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            single = folder / f"{name}.py"
            for path in [single] if single.is_file() else (folder / name).rglob("[!.]*.py"):
                files[path.relative_to(folder).as_posix()] = path
                imports = imported(ast.walk(ast.parse(path.read_bytes())))
                waiting += (origin.partition(".")[0] for _, origin, _ in imports)
    return sorted(files.items())


def _meaning(source: bytes | str) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        scope = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if scope and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return ast.unparse(tree)


def _code_text(code: CodeType) -> str:
    inner = [_code_text(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts]
    return repr((code.co_code, code.co_names, inner))


def _text_of(cls: type) -> str:
    try:
        return _meaning(inspect.getsource(sys.modules[cls.__module__]))
    except (OSError, TypeError, KeyError):  # Typed into a notebook or a prompt.
        return "".join(_code_text(f.__code__) for f in vars(cls).values() if inspect.isfunction(f))

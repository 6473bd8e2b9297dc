"""Reading the agents and runs that earlier releases saved."""

import ast
import inspect
import sys
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaq.base.component import Component
from adaq.engine.memory import Arrays
from adaq.partitions.balls.tree import BALL
from adaq.partitions.boxes.arrays import CHILD
from adaq.usercode.source import loading
from adaq.usercode.source.source_reach import imported, short_hash

_CHILDREN = "agent.partition.children"
_BALLS = "agent.balls.balls"


def convert_arrays(arrays: Arrays, version: int) -> None:
    """Convert the arrays of this format version to the current one, in place."""
    if version < 2 and _CHILDREN in arrays:
        arrays[_CHILDREN] = _with_cells(arrays[_CHILDREN])
    if version < 3 and _BALLS in arrays:
        arrays[_BALLS] = _without_ranges(arrays[_BALLS])


def _with_cells(old: NDArray[Any]) -> NDArray[Any]:
    """Format 1 had no field `cell`. An active child held minus its cell's row in `updates`."""
    children = np.zeros(len(old), CHILD)
    children["q"], children["updates"] = old["q"], np.maximum(old["updates"], 0)
    children["cell"] = np.maximum(-old["updates"], 0)
    return children


def _without_ranges(old: NDArray[Any]) -> NDArray[Any]:
    """Up to format 2 a ball held its subtree's range of Q, with an infinite `lowest` if fresh."""
    balls = np.zeros(len(old), BALL)
    for name in BALL.names or ():
        balls[name] = old["lowest"] > old["q"] if name == "fresh" else old[name]
    return balls


def version_in_0_1(component: Component) -> str:
    """Return the version that adaq 0.1 saved. For a user's class, it was a hash of whole files."""
    cls = type(component)
    return str(cls._revision) + ("" if cls._built_in() else f"-{_whole_file_digest(cls)}")


def _whole_file_digest(cls: type) -> str:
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

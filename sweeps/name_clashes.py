"""Keeps a user's own `analysis.py` or `cluster.py` from hiding our packages of those names.

A notebook or a script has its folder first on `sys.path`, so `import analysis` would find the
user's file there. During a call into `sweeps`, the name is pointed at our package. Before and after
the call, it means the user's module.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_NAMES = ("analysis", "cluster")
_HOME = Path(__file__).resolve().parent.parent
_set_aside: dict[str, ModuleType] = {}


def hidden() -> list[str]:
    """Return the names of our packages that an import would resolve to something else."""
    found = []
    for name in _NAMES:
        spec = getattr(sys.modules.get(name), "__spec__", None) or PathFinder.find_spec(name)
        if spec and Path(spec.origin or "").resolve().parent != _HOME / name:
            found.append(name)
    return found


@contextmanager
def ours() -> Iterator[None]:
    """Point the hidden names at our packages, and restore the user's modules on exit."""
    names = hidden()
    finder, theirs = _Finder(names), _take(names)
    sys.modules.update({k: m for k, m in _set_aside.items() if k.partition(".")[0] in names})
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        _set_aside.update(_take(names))
        sys.modules.update(theirs)


def _take(names: list[str]) -> dict[str, ModuleType]:
    """Remove these packages and their modules from `sys.modules`."""
    keys = [key for key in list(sys.modules) if key.partition(".")[0] in names]
    return {key: sys.modules.pop(key) for key in keys}


class _Finder:
    def __init__(self, names: list[str]) -> None:
        self._names = names

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in self._names else None

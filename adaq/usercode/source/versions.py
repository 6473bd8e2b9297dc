"""The version of a user's code: a hash of each thing that it reaches.

Code in a file is hashed from its source. Code in a notebook or a script is hashed as it is in
memory. That is also how each gets to a worker.
"""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from adaq.usercode.source import loading
from adaq.usercode.source.bytecode import Dotted, uses
from adaq.usercode.source.live_reach import UNSURE, LiveReach
from adaq.usercode.source.source_reach import THEOREM, SourceReach, short_hash


@dataclass(frozen=True)
class Version:
    """The hashes of a class's code. A built-in class has a revision and no parts."""

    revision: int
    parts: Mapping[str, str] = field(default_factory=dict)
    """A hash of each function, class and constant, by its name."""
    python: str | None = None
    """The version of Python, if any hash is of bytecode."""
    files: Mapping[str, Path] = field(default_factory=dict, compare=False)
    """The file of each user's module that is reached, by the module's name."""
    libraries: frozenset[str] = field(default=frozenset(), compare=False)
    """The top-level packages that code in a notebook or a script uses."""
    codes: frozenset[CodeType] = field(default=frozenset(), compare=False, repr=False)
    """The bytecode of all that is reached, from files or from memory."""
    library_names: frozenset[str] = field(default=frozenset(), compare=False)
    """The names that this code takes from libraries, whatever it calls them."""

    def __str__(self) -> str:
        if not self.parts:
            return str(self.revision)
        return f"{self.revision}-{short_hash(ascii(sorted(self.parts.items())))}"

    def edits_since(self, earlier: "Version") -> list[str]:
        """Name the parts that have certainly been edited. Other differences prove nothing."""
        if self.revision != earlier.revision:
            return ["adaq itself"]
        if self.python != earlier.python:
            return []
        return [
            name
            for name, digest in self.parts.items()
            if earlier.parts.get(name, digest) != digest and not digest.startswith(UNSURE)
        ]


def version_of(revision: int, roots: Mapping[str, Any], own: str) -> Version:
    """Hash all that the roots reach. The package `own` counts as the user's even if installed."""
    sources: list[SourceReach] = []

    def from_source(value: Any, path: Dotted) -> bool:
        found = loading.source_when_loaded(value)
        if found is None and (home := loading.home_of(value)) is not None:
            found = SourceReach(home.folder, own)
            found.follow(home.module, path if isinstance(value, ModuleType) else (home.name,))
        if found is None or not found.parts:
            return False
        sources.append(found)
        return True

    live = LiveReach(roots, own, from_source)
    python = platform.python_version() if live.functions else None
    used = (f.__globals__.get(path[0]) for f in live.functions for path in uses(f.__code__).reads)
    names = (
        getattr(v, "__name__" if isinstance(v, ModuleType) else "__module__", "") for v in used
    )
    libraries = frozenset(str(name).partition(".")[0] for name in names)
    codes = frozenset(f.__code__ for f in live.functions).union(*(s.codes for s in sources))
    reads_theorem = any(THEOREM & uses(code).names for code in codes)
    files = {name: path for source in sources for name, path in source.files.items()}
    parts = live.settled_parts()
    for source in sources:
        parts |= source.parts | (source.whole_hashes if reads_theorem else {})
    taken = frozenset(live.library_names).union(*(source.library_names for source in sources))
    return Version(revision, parts, python, files, libraries, codes, taken)

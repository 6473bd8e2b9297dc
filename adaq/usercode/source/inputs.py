"""The inputs of a user's class or function: all that its results depend on besides its version.

These are the data files that it reads, the code that `ImportReach` finds, and its libraries. A read
counts for every class that reaches the code which made it, since that code may keep what it read.
"""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from adaq.errors.locations import PACKAGES
from adaq.files.ownership import sha256
from adaq.usercode.source.imports import ImportReach
from adaq.usercode.source.loading import Home
from adaq.usercode.source.reads import ABSENT, Read, digest_of
from adaq.usercode.source.source_reach import short_hash
from adaq.usercode.source.versions import Version

UNKNOWN = "unknown"
"""Replaces a file's hash if it is not known what the stored runs read there."""


@dataclass
class Record:
    """The inputs as they are stored with the rows.

    Attributes:
        files: The hash of each data file. A name that begins with ./ is relative to the working
            directory, and any other to the folder of the modules.
        places: Their names, by a hash of their full paths. The paths would identify the author.
        elsewhere: Those of the files that only the workers have.
        calls: The files of the modules that are imported by a call.
        parts: The hash of each piece of code that the version leaves out.
        libraries: The version of each installed package that the code imports.
        incomplete: Whether some runs are from an adaq that stored none of this.
    """

    files: dict[str, str] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    elsewhere: list[str] = field(default_factory=list)
    calls: list[str] = field(default_factory=list)
    parts: dict[str, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    incomplete: bool = False


class Source(NamedTuple):
    """A module's file: its content and its permissions."""

    content: bytes
    mode: int


class Inputs:
    """Brings a stored `Record` up to date. `homes` are the modules that the code is loaded from.

    Attributes:
        changed: The files and the pieces of code that differ from the stored record.
        sources: Each module that the code may import, as it is now, by its path in `root`.
        imported: Those of the modules that have really been imported.
    """

    def __init__(self, version: Version, homes: Sequence[Home], stored: Record | None) -> None:
        self.root, self._version = root_of(homes), version
        self._starts = [home.module for home in homes] or list(version.files)
        self._reach = ImportReach(self.root, homes[0].module if homes and homes[0].folder else "")
        self.sources: dict[str, Source] = {}
        self._source_files: dict[str, Path] = {}
        self.imported: set[str] = set()
        self._taken: set[Read] = set()
        self.record = record = stored or Record()
        for module, _, name in (part.rpartition(".") for part in version.parts):
            if module in version.files:
                self._reach.follow(module, (name,))
        self._reach.follow_effects(self._starts)
        self._starts += [self._reach.follow_file(self._path(name)) for name in record.calls]
        parts = self._more_parts()
        if stored is None or (record.incomplete and not record.parts):
            record.parts = parts
        local = (name for name in record.files if name not in record.elsewhere)
        self.changed = [name for name in local if digest_of(self._path(name)) != record.files[name]]
        self.changed += [name for name in record.elsewhere if record.files[name] == UNKNOWN]
        self.changed += sorted({name for name, _ in parts.items() ^ record.parts.items()})
        self._read_sources()

    def libraries(self) -> dict[str, str]:
        """Return the versions that are installed now."""
        names = {*self._reach.libraries, *self._version.libraries}
        ours = {*sys.stdlib_module_names, *PACKAGES, "__main__"}
        return dict(each for name in sorted(names - ours) for each in _distributions(name))

    def take(self, reads: set[Read], known: Iterable[bytes] = ()) -> list[str]:
        """Record those of the reads that this code made. Return the files that had changed.

        `known` has the modules that the stored runs of an incomplete record are known to have used.
        """
        conflicts = []
        for read in sorted(reads - self._taken, key=lambda read: (read.kind != "call", read.path)):
            if self._made_here(read):
                self._taken.add(read)
                same = (
                    self._take_file(read) if read.kind == "data" else self._take_module(read, known)
                )
                conflicts += [] if same else [self._name(read.path)]
        paths = {read.path for read in reads if read.kind != "data"}
        self.imported.update(filter(None, map(self._source_at, paths)))
        return conflicts

    def _made_here(self, read: Read) -> bool:
        return any(
            name in self._version.parts or name in self._reach.parts for name in read.readers
        )

    def _take_file(self, read: Read) -> bool:
        record, name = self.record, self._name(read.path)
        # If the project has been copied, a file at a fixed place has a new name.
        if (place := short_hash(str(Path(read.path).absolute()))) in record.places:
            record.files.setdefault(name, record.files[record.places[place]])
        record.places[place] = name
        if name not in record.files and digest_of(self._path(name)) == ABSENT != read.digest:
            record.elsewhere.append(name)
        first = record.files.setdefault(name, UNKNOWN if record.incomplete else read.digest)
        if first != read.digest and name in record.elsewhere:
            record.files[name] = UNKNOWN  # The next driver cannot hash a worker's file.
        return first == read.digest

    def _take_module(self, read: Read, known: Iterable[bytes]) -> bool:
        record, name = self.record, self._name(read.path)
        if read.kind == "call" and name not in record.calls:
            self._starts.append(self._reach.follow_file(self._path(name)))
            record.calls.append(name)
            record.parts = self._more_parts() | record.parts
            self._read_sources()
            if record.incomplete and read.digest not in map(sha256, known):
                record.files[name] = UNKNOWN
                return False
        source = self._source_at(read.path)
        return source is None or read.digest == sha256(self.sources[source].content)

    def _source_at(self, path: str) -> str | None:
        """Return a module's name in `sources`. Outside `root`, a worker's path to it may differ."""
        names = [name for name in self.sources if path.endswith(f"/{name}")]
        if Path(path).is_relative_to(self.root):  # lab/keys.py is not keys.py.
            names = [name for name in names if self._source_files[name] == Path(path).resolve()]
        return max(names, key=len, default=None)

    def _more_parts(self) -> dict[str, str]:
        parts = self._reach.parts
        return {name: parts[name] for name in sorted(parts.keys() - self._version.parts.keys())}

    def _read_sources(self) -> None:
        for module, file in self._reach.modules(self._starts).items():
            name = module.replace(".", "/") + ("/__init__.py" if file.stem == "__init__" else ".py")
            with suppress(OSError):
                source = Source(file.read_bytes(), file.stat().st_mode & 0o777)
                self.sources.setdefault(name, source)
                self._source_files.setdefault(name, file.resolve())

    def _name(self, path: str) -> str:
        """Name a file so that it is found again after the project has been moved or copied."""
        if not Path(path).is_absolute():
            return f"./{path}"
        is_near = Path(path).parts[:2] == self.root.parts[:2]
        return os.path.relpath(path, self.root) if is_near else path

    def _path(self, name: str) -> Path:
        return Path(name) if name.startswith("./") else Path(os.path.normpath(self.root / name))


def root_of(homes: Sequence[Home]) -> Path:
    """Return the folder that the first module is imported from, or else the working directory."""
    for home in homes:
        if home.folder:
            return home.folder
        if file := ImportReach().modules([home.module]).get(home.module):
            return file.parents[home.module.count(".") + (file.stem == "__init__")]
    return Path.cwd()


@cache
def _distributions(module: str) -> list[tuple[str, str]]:
    """Return the name and version of each installed package that provides a top-level module."""
    with suppress(metadata.PackageNotFoundError, ValueError):
        return [(module, metadata.version(module))]  # The full search takes a third of a second.
    names = metadata.packages_distributions().get(module, ())
    return [(name, metadata.version(name)) for name in names]

"""Writing into a folder that may also hold a user's files.

adaq lists each file that it writes, with a hash of the content, in the folder's `.adaq-written`.
It replaces or deletes only files that are on that list and have not been edited since.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from adaq.base.text import listed
from adaq.errors import InputError
from adaq.files import write_atomically


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class OwnFiles:
    """The files that adaq has written for one purpose, such as a report, by relative path."""

    def __init__(self, folder: Path, purpose: str) -> None:
        self.folder, self._purpose, self._list = folder, purpose, folder / ".adaq-written"
        self.hashes: dict[str, set[str]] = {}
        """The hash of every version of each file that adaq has written."""
        with suppress(FileNotFoundError):
            for line in self._list.read_bytes().splitlines():
                with suppress(ValueError):  # A kill can cut a line short.
                    owner, name, digest = json.loads(line)
                    if owner == purpose and not (Path(name).anchor or ".." in Path(name).parts):
                        self.hashes.setdefault(name, set()).add(digest)

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if it cannot be read."""
        with suppress(OSError):
            return (self.folder / name).read_bytes()
        return None

    def owns(self, name: str) -> bool:
        """Whether the file is there, as adaq wrote it."""
        content = self.read(name)
        return content is not None and sha256(content) in self.hashes.get(name, ())

    def claim(self, files: Mapping[str, bytes]) -> None:
        """Put these contents on the list."""
        hashes = ((name, sha256(content)) for name, content in files.items())
        if new := [(name, h) for name, h in hashes if h not in self.hashes.get(name, ())]:
            self.folder.mkdir(parents=True, exist_ok=True)
            with self._list.open("a") as file:
                file.write("".join(f"\n{json.dumps([self._purpose, *each])}" for each in new))
        for name, digest in new:
            self.hashes.setdefault(name, set()).add(digest)

    def check(self, files: Mapping[str, bytes | None]) -> None:
        """Raise InputError if writing these contents would replace a file of the user's."""
        theirs = [
            str(self.folder / name)
            for name, content in files.items()
            if os.path.lexists(self.folder / name)
            and not (self.owns(name) or (content is not None and self.read(name) == content))
        ]
        if theirs:
            it = "it" if len(theirs) == 1 else "them"
            raise InputError(
                f"adaq will not replace {listed(theirs)}, because it did not write {it}, or you "
                f"have edited {it} since. Move {it} away, or choose another folder with --out"
            )

    def write(self, files: Mapping[str, bytes], modes: Mapping[str, int] | None = None) -> None:
        """Write all these files, with any permissions in `modes`. If `check` fails, write none."""
        self.check(files)
        self.claim(files)  # This comes first, so that a kill leaves no file off the list.
        for name, content in files.items():
            path, mode = self.folder / name, (modes or {}).get(name)
            if self.read(name) != content or mode not in (None, path.stat().st_mode & 0o777):
                write_atomically(path, content, mode)

    def delete_all_but(self, wanted: Iterable[str]) -> None:
        """Delete adaq's other files, and the folders that this leaves empty."""
        for name in filter(self.owns, self.hashes.keys() - set(wanted)):
            with suppress(OSError):
                (self.folder / name).unlink()
                for parent in Path(name).parents[:-1]:
                    (self.folder / parent).rmdir()

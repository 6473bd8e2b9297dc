"""The copies of users' modules in a results folder. Nothing that reads a folder imports them.

`code/` has the modules of the latest sweep, and those that other stored runs used. If stored runs
used a different version of the same file, it goes to `earlier-code/HASH/`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from adaq.files.ownership import OwnFiles, sha256
from adaq.usercode.source.inputs import Source
from sweeps.plan import KEPT_CODE
from sweeps.store import migrations

_EARLIER = "earlier-code"


class KeptCode:
    """Needs the lock. `entries` are those of `code.json`, where "modules" has the files' hashes."""

    def __init__(self, folder: Path, entries: Mapping[str, dict[str, Any]]) -> None:
        self.files, self._entries = OwnFiles(folder, KEPT_CODE), entries

    def gather(self, keys: Iterable[str], latest: Mapping[str, Source] | None) -> dict[str, Source]:
        """Return the files for a folder that keeps `latest`, and the modules of these versions.

        Of several versions of a file, the newest goes in `code/`. For runs that are set aside,
        `latest` is None and an earlier version goes there, since it has the class before its edit.
        """
        files = {f"{KEPT_CODE}/{name}": source for name, source in (latest or {}).items()}
        wanted = [each for key in keys for each in self._modules(key).items()]
        wanted.sort(key=lambda each: self.files.owns(_earlier(*each)), reverse=latest is None)
        for name, digest in wanted:
            source = self._find(name, digest)
            if source and files.setdefault(f"{KEPT_CODE}/{name}", source).content != source.content:
                files[_earlier(name, digest)] = source
        return files

    def _modules(self, key: str) -> dict[str, str]:
        entry = self._entries.get(key, {})
        if "modules" not in entry:
            entry["modules"] = migrations.modules_of(key, self.files.folder / KEPT_CODE)
        return dict(entry["modules"])

    def _find(self, name: str, digest: str) -> Source | None:
        for place in (_earlier(name, digest), f"{KEPT_CODE}/{name}"):
            path, content = self.files.folder / place, self.files.read(place)
            is_inside = path.resolve().is_relative_to(self.files.folder.resolve())
            if (
                content is not None
                and is_inside
                and (sha256(content) == digest or self.files.owns(place))
            ):
                return Source(content, path.stat().st_mode & 0o777)
        return None

    def replace_with(self, files: Mapping[str, Source]) -> None:
        """Write these files, and delete the other copies that adaq has made."""
        earlier_first = sorted(files, reverse=True)  # A kill then loses no content.
        modes = {name: source.mode for name, source in files.items()}
        self.files.write({name: files[name].content for name in earlier_first}, modes)
        self.files.delete_all_but(files)


def _earlier(name: str, digest: str) -> str:
    return f"{_EARLIER}/{digest[:12]}/{name}"

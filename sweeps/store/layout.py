"""The files of a results folder: their paths, and reading and writing them."""

import contextlib
import errno
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from adaq import InputError, RunError
from adaq.files import checksums, replacing
from sweeps.plan import KEPT_CODE, MANIFEST, SWEEP_COPY, TUNED_SWEEP
from sweeps.store import locking, tables

FORMAT = 1
TUNING, TUNED_FILE = Path("tuning"), Path(TUNED_SWEEP)

_PART = re.compile(r"part-(\d+)\.parquet")
_RECENT = re.compile(r"recent-(\d+)\.bin")
_STATE = re.compile(r"[a-z]+-[0-9a-f]{16}|[0-9a-f]{16}-\d+")
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HARMLESS = {locking.LOCK, locking.CLAIM, ".new", ".DS_Store", "lost+found"}


class FolderPaths:
    """The paths of one results folder. `shown` is the folder as the user wrote it, for messages."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.shown = os.fspath(path)
        self.root = Path(path).expanduser().absolute()
        self.manifest = self.root / MANIFEST
        self.sweep = self.root / SWEEP_COPY
        self.kept_code = self.root / KEPT_CODE
        self.configs = self.root / "configs.json"
        self.facts = self.root / "facts.json"
        self.code = self.root / "code.json"
        self.plan = self.root / "plan.json"
        self.failures = self.root / "failures.json"
        self.labels = self.root / "labels.json"
        self.curves = self.root / "curves"
        self.runs = self.root / "runs"
        self.recorded, self.functions = self.root / "recorded", self.root / "recorded.json"
        self.states = self.root / "states"
        self.aside = self.root / "set-aside"
        self.tuning, self.tuned = self.root / TUNING, self.root / TUNED_FILE
        self.work = self.root / "work"
        self.aside_request = self.work / "set-aside.json"
        self.activity = self.work / "activity.json"
        self.draft = self.root / ".new"

    @contextlib.contextmanager
    def writing(self, kind: type[Exception] = RunError) -> Iterator[None]:
        """Turn a failure to write, within this block, into an error that says what to do."""
        try:
            yield
        except OSError as error:
            cause = f"cannot write to {self.shown}: {error.strerror or error}"
            if error.errno in _FULL:
                raise RunError(
                    f"{cause}. The disk is full, or a quota is used up. What was stored is safe: "
                    "make room, and run the same command to go on"
                ) from error
            raise kind(cause) from error

    def part(self, table: Path, number: int) -> Path:
        """One file of a table."""
        return table / f"part-{number:06d}.parquet"

    def is_part(self, path: Path) -> bool:
        """Whether a file is named as a part."""
        return bool(_PART.fullmatch(path.name))

    def recent(self, number: int) -> Path:
        """The file of rows that will become part `number`.

        Its name does not end in .parquet, so that a reader's glob does not find it.
        """
        return self.work / f"recent-{number:06d}.bin"

    def state(self, role: str, run_id: str) -> Path:
        """The saved state of an unfinished run."""
        return self.work / f"{role}-{run_id}.state"

    def final_state(self, config: str, seed: int) -> Path:
        """The state in which a run ended."""
        return self.states / f"{config}-{seed}.state"

    def part_numbers(self, table: Path) -> list[int]:
        """The parts that a table has now, in order."""
        return _numbers(table, _PART)

    def recent_numbers(self) -> list[int]:
        """The numbers of the files of recent rows."""
        return _numbers(self.work, _RECENT)

    def is_unused(self) -> bool:
        """Whether the folder is empty or absent. Raises InputError if it holds other files."""
        try:
            names = {entry.name for entry in self.root.iterdir() if entry.name[:2] != "._"}
        except FileNotFoundError:
            return True
        except OSError as error:
            raise InputError(
                f"{self.shown} cannot be a results folder: {error.strerror}"
            ) from error
        if self.manifest.name in names:
            return False
        if others := sorted(names - _HARMLESS):
            raise InputError(
                f"{self.shown} is not empty (it holds {others[0]!r}) and is not an adaq results "
                "folder. Choose a new or empty folder with --out"
            )
        return True

    def read_manifest(self) -> dict[str, Any]:
        """Read `adaq.json`. Raises InputError unless it names a format that this release reads."""
        if not os.path.isfile(self.manifest):  # noqa: PTH113 (Path.is_file can raise)
            exists = os.path.exists(self.root)  # noqa: PTH110
            why = f"it has no {self.manifest.name}" if exists else "it does not exist"
            raise InputError(f"{self.shown} is not an adaq results folder: {why}")
        manifest = self.read_json(self.manifest, verified=False)  # A newer format may differ.
        found = manifest.get("format")
        if not isinstance(found, int) or found < 1:
            raise self.damaged(self.manifest, "it gives no format version")
        if found > FORMAT:
            raise InputError(
                f"{self.shown} has format version {found}, from a newer adaq; this one reads "
                f"format version {FORMAT}. Upgrade adaq to open it"
            )
        return self.read_json(self.manifest)

    def read_json(self, path: Path, *, verified: bool = True) -> dict[str, Any]:
        """A JSON object, which is empty if the file has not been written yet."""
        try:
            value = json.loads(data := path.read_bytes())
            if verified:
                checksums.verify_json(data)
        except FileNotFoundError:
            return {}
        except (OSError, ValueError) as error:
            raise self.damaged(path, error) from error
        if not isinstance(value, dict):
            raise self.damaged(path, "it does not hold a JSON object")
        return value

    def damaged(self, path: Path, cause: object) -> InputError:
        """The error for a file that cannot be read."""
        advice = "Move it away, and run the sweep again to replace it"
        if path.parent == self.curves or _RECENT.fullmatch(path.name):
            advice = "Move it away, and `adaq run` makes its runs again"
        elif path.parent == self.runs:
            advice = "Move it away: only the times of its runs are lost"
        elif path in (self.manifest, self.configs, self.aside_request):
            advice = (
                "Restore it from a copy, or run the sweep in a new folder. "
                "pandas still reads the rows in curves"
            )
        if path.suffix == ".json" and str(cause) == checksums.DAMAGED:
            advice += ". If you have edited it, delete its last line, which looks blank"
        shown = Path(self.shown, path.relative_to(self.root))
        return InputError(f"cannot read {shown}: {str(cause).rstrip('.')}. {advice}")

    def write(self, path: Path, content: bytes, *, durable: bool = True) -> None:
        """Replace a file atomically. The caller must hold the lock: there is only one draft."""
        with replacing(path, self.draft, durable=durable) as file:
            file.write(content)

    def write_json(self, path: Path, value: object, *, durable: bool = True) -> None:
        """Replace a JSON file. Needs the lock."""
        text = json.dumps(value, indent=1 if path == self.manifest else None)
        self.write(path, checksums.seal_json(text.encode()), durable=durable)

    def write_table(self, path: Path, table: pa.Table) -> None:
        """Replace a Parquet file. Needs the lock."""
        with replacing(path, self.draft, durable=True) as file:
            tables.write(table, file)


def states_in(folder: Path) -> set[Path]:
    """The states that adaq has saved there. A file of another name is the user's."""
    return {path for path in folder.glob("*.state") if _STATE.fullmatch(path.stem)}


def _numbers(folder: Path, pattern: re.Pattern[str]) -> list[int]:
    try:
        matches = [pattern.fullmatch(entry.name) for entry in folder.iterdir()]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    return sorted(int(match[1]) for match in matches if match)

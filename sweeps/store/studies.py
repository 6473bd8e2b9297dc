"""The files that tuning keeps in a results folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

import analysis
from adaq.errors import InputError

JOURNAL = Path("tuning", "journal.log")
STUDIES = Path("tuning", "studies.json")
TUNED_FILE = Path("tuned.toml")


def kept_studies(folder: Path) -> dict[str, analysis.Study]:
    """The finished studies as the report shows them, by name."""
    path = folder / STUDIES
    try:
        return TypeAdapter(dict[str, analysis.Study]).validate_json(path.read_bytes())
    except FileNotFoundError:
        return {}
    except ValidationError:
        raise InputError(f"{path} is damaged. Delete it; `adaq tune` writes it again.") from None


def keep_studies(folder: Path, studies: Mapping[str, analysis.Study]) -> None:
    """Add studies to those that are kept."""
    data = TypeAdapter(dict[str, analysis.Study]).dump_json({**kept_studies(folder), **studies})
    write_whole(folder / STUDIES, data)


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a kill leaves the old one or the new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

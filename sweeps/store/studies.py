"""The files that tuning keeps in a results folder, and the summaries of its finished studies."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from pydantic import TypeAdapter

import analysis
from adaq.errors import InputError
from adaq.files import checksums, write_atomically
from sweeps.store.layout import TUNING

JOURNAL = TUNING / "journal.log"
STUDIES = TUNING / "studies.json"


def kept_studies(folder: Path) -> dict[str, analysis.Study]:
    """The finished studies as the report shows them, by name."""
    path = folder / STUDIES
    try:
        checksums.verify_json(data := path.read_bytes())
        return TypeAdapter(dict[str, analysis.Study]).validate_json(data)
    except FileNotFoundError:
        return {}
    except ValueError:
        raise InputError(f"{path} is damaged. Delete it; `adaq tune` writes it again.") from None


def keep_studies(folder: Path, studies: Mapping[str, analysis.Study]) -> None:
    """Add studies to those that are kept."""
    data = TypeAdapter(dict[str, analysis.Study]).dump_json({**kept_studies(folder), **studies})
    write_atomically(folder / STUDIES, checksums.seal_json(data))

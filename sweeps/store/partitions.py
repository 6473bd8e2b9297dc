"""Pictures of users' agents' partitions. Workers make them: the analysis runs no user's code."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import analysis
from adaq import InputError
from adaq.runs import archive
from sweeps.plan import id_hash
from sweeps.store.records import StoredConfig


class Unreadable(InputError):
    """A picture's file is damaged."""


def path_in(folder: Path, config: StoredConfig | analysis.Config) -> Path:
    """A problem and an agent have one picture, whatever the budget."""
    name = id_hash(json.dumps([dict(config.problem), dict(config.agent)], sort_keys=True))
    return folder / "partitions" / f"{name}.npz"


def versions_of(config: StoredConfig | analysis.Config) -> list[str]:
    return [config.facts["problem_version"], config.facts["agent_version"]]


def packed(picture: analysis.Partition, versions: list[str]) -> bytes:
    fields = asdict(picture)
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    others = {name: value for name, value in fields.items() if name not in arrays}
    return archive.pack({"versions": versions, "picture": others}, arrays)


def kept(folder: Path, config: analysis.Config, title: str) -> analysis.Partition | None:
    """Return a configuration's picture, if the folder has one of the code that gave its rows."""
    if not (path := path_in(folder, config)).exists():
        return None
    try:
        header, arrays = archive.unpack(path.read_bytes())
    except (InputError, OSError) as error:
        advice = "Move it away: only the figure of these cells is lost"
        raise Unreadable(f"cannot read {path}: {error}. {advice}") from None
    fields: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in header["picture"].items()}
    fields |= arrays | {"title": title}
    return analysis.Partition(**fields) if header["versions"] == versions_of(config) else None

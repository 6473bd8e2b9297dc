"""What a folder records of the sweep itself: its text, the packages' versions, and its labels."""

import contextlib
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from sweeps.plan import Plan, component_id
from sweeps.store.layout import FolderPaths


def record_sweep(layout: FolderPaths, manifest: Mapping[str, Any], plan: Plan) -> None:
    """Add the sweep to `adaq.json`, unless it is the latest there, and copy it to `sweep.toml`."""
    session = {"name": plan.name, "sweep": plan.text, "versions": _versions()}
    sessions = manifest.get("sessions", [])
    if not sessions or any(sessions[-1].get(name) != session[name] for name in session):
        sessions = [*sessions, {"started": f"{datetime.now(UTC):%FT%TZ}", **session}]
        layout.write_json(layout.manifest, {**manifest, "name": plan.name, "sessions": sessions})
    if plan.text:
        layout.write(layout.sweep, plan.text.encode(errors="replace"))


def record_labels(layout: FolderPaths, plan: Plan) -> None:
    """Give the plan's problems and agents its labels, or none. Other stored ones keep theirs."""
    before = layout.read_json(layout.labels)
    labels = dict(before)
    for group in plan.groups if before else ():
        for model in (group.problem, group.agent):
            labels.pop(component_id(model.kind, model.parameters()), None)
    if (labels := {**labels, **plan.labels}) != before:
        layout.write_json(layout.labels, labels)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("adaq", "numpy", "numba", "scipy", "pyarrow", "ray", "optuna", "gymnasium"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions

"""What a folder records of the sweep itself: its text, the packages' versions, and its labels."""

import contextlib
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from adaq.errors import InputError
from sweeps.plan import SWEEP_COPY, Plan, component_id
from sweeps.store.layout import FolderPaths
from sweeps.store.sources import versions

_DECIDING = ("python", "adaq", "numpy", "numba", "scipy", "gymnasium")
"""The packages on which rows can depend."""
_SHOWN = (*_DECIDING[1:], "pyarrow", "ray", "optuna")


def record_sweep(layout: FolderPaths, manifest: Mapping[str, Any], plan: Plan) -> None:
    """Add the sweep to `adaq.json`, unless it is the latest there, and copy it to `sweep.toml`."""
    session = {"name": plan.name, "sweep": plan.text, "versions": versions(_SHOWN)}
    sessions = manifest.get("sessions", [])
    if not sessions or any(sessions[-1].get(name) != session[name] for name in session):
        sessions = [*sessions, {"started": f"{datetime.now(UTC):%FT%TZ}", **session}]
        layout.write_json(layout.manifest, {**manifest, "name": plan.name, "sessions": sessions})
    if plan.text:
        layout.write(layout.sweep, plan.text.encode(errors="replace"))


def record_not_kept(layout: FolderPaths, things: Iterable[str]) -> list[str]:
    """Add to the manifest's list of what the folder could not keep. Return what is new to it."""
    manifest = layout.read_manifest()
    if new := [thing for thing in things if thing not in manifest.get("not_kept", ())]:
        manifest["not_kept"] = [*manifest.get("not_kept", ()), *new]
        layout.write_json(layout.manifest, manifest)
    return new


def other_versions(plan: Plan) -> str | None:
    """If the sweep is a results folder's copy, say which packages differ from those that ran it."""
    if plan.file is None or plan.file.name != SWEEP_COPY:
        return None
    with contextlib.suppress(InputError, LookupError):
        before = FolderPaths(plan.file.parent).read_manifest()["sessions"][-1]["versions"]
        changed = [
            f"{name} {before[name]} (now {now})"
            for name, now in versions(_SHOWN).items()
            if name in _DECIDING and before.get(name, now) != now
        ]
        if changed:
            return f"This sweep first ran with {', '.join(changed)}, so its rows may differ."
    return None


def record_labels(layout: FolderPaths, plan: Plan) -> None:
    """Give the plan's problems and agents its labels, or none. Other stored ones keep theirs."""
    before = layout.read_json(layout.labels)
    labels = dict(before)
    for group in plan.groups if before else ():
        for model in (group.problem, group.agent):
            labels.pop(component_id(model.kind, model.parameters()), None)
    if (labels := {**labels, **plan.labels}) != before:
        layout.write_json(layout.labels, labels)

"""Where a sweep's own modules are looked for."""

import os
from pathlib import Path

from adaq.errors import InputError
from sweeps.plan import KEPT_CODE, MANIFEST, SWEEP_COPY, TUNED_SWEEP
from sweeps.sweepfile.source import SweepText
from sweeps.sweepfile.values import shown


def modules_folder(source: SweepText) -> Path | None:
    """Return the folder that `modules` names, or by default the file's own.

    A results folder's sweep.toml and tuned.toml fall back on the code stored in that folder. Its
    sweep.toml ignores `modules`, which was relative to the original file.
    """
    modules, name = source.tables.get("modules"), source.file and source.file.name
    if source.folder is None:
        return None
    if name in (SWEEP_COPY, TUNED_SWEEP) and (source.folder / MANIFEST).is_file():
        kept = source.folder / KEPT_CODE
        files = [path.relative_to(kept) for path in kept.rglob("*.py")]
        named = source.folder / ("" if files and name == SWEEP_COPY else str(modules or ""))
        gone = files and not any(os.path.isfile(named / file) for file in files)  # noqa: PTH113
        return kept if gone else named.resolve()
    if modules is None:
        return source.folder
    if not isinstance(modules, str) or not os.path.isdir(source.folder / modules):  # noqa: PTH112
        raise InputError(
            f"modules must be a folder, relative to the sweep file, "
            f"got {shown(modules)} ({source.title})"
        )
    return (source.folder / modules).resolve()

"""Where a sweep's own modules are looked for."""

import os
from pathlib import Path

from adaq.errors import InputError
from sweeps.plan import KEPT_CODE, MANIFEST, SWEEP_COPY
from sweeps.sweepfile.source import SweepText
from sweeps.sweepfile.values import shown


def modules_folder(source: SweepText) -> Path | None:
    """Return the folder that `modules` names, or by default the file's own.

    A sweep file in a results folder falls back on the code that is kept there. The folder's copy of
    its sweep ignores `modules`, which is relative to where the original stood.
    """
    modules = source.tables.get("modules")
    if source.folder is None:
        return None
    kept = source.folder / KEPT_CODE
    if source.file and (source.folder / MANIFEST).is_file() and kept.is_dir():
        is_copy = source.file.name == SWEEP_COPY
        named = source.folder / ("" if is_copy else str(modules or ""))
        if not any(os.path.isfile(named / p.relative_to(kept)) for p in kept.rglob("*.py")):  # noqa: PTH113
            return kept
        return named.resolve()
    if modules is None:
        return source.folder
    if not isinstance(modules, str) or not os.path.isdir(source.folder / modules):  # noqa: PTH112
        if (source.folder / MANIFEST).is_file():  # No module was needed, or none could be kept.
            return source.folder
        raise InputError(
            f"modules must be a folder, relative to the sweep file, "
            f"got {shown(modules)} ({source.title})"
        )
    return (source.folder / modules).resolve()

"""Sets runs aside: their rows leave `curves` for a results folder of their own, `set-aside/N`.

This is the one thing that rewrites a part. It takes three steps, each of them idempotent:

1. A request in `work/` names the runs.
2. Their rows are copied, and the new folder appears by a rename.
3. The rows are removed from each part, and then the request is.

A writer that finds a request finishes it before adding anything, so a kill loses and mixes nothing.
"""

import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sweeps.plan import run_id
from sweeps.store import records, tables
from sweeps.store.code import keys_in_use
from sweeps.store.folder import Folder
from sweeps.store.kept_code import KeptCode
from sweeps.store.layout import FolderPaths
from sweeps.store.records import RunKey
from sweeps.store.sweep_files import tuned_keys


def set_aside(folder: Folder, runs: Iterable[RunKey], sweep_file: Path | None = None) -> Path:
    """Move these runs, and return their new folder. Needs the lock, and every row in a part.

    If `sweep_file`, which is being run, is the folder's `tuned.toml`, that is copied and not moved.
    """
    layout = folder.layout
    seeds = defaultdict(list)
    for config, role, seed in runs:
        seeds[config, role].append(seed)
    taken = (int(path.name) for path in layout.aside.glob("*") if path.name.isdecimal())
    request = {
        "name": (name := str(max(taken, default=0) + 1)),
        "manifest": folder.about,
        "tuned_stays": sweep_file == layout.tuned.resolve(),
        "runs": [[*key, records.to_spans(listed)] for key, listed in seeds.items()],
    }
    layout.write_json(layout.aside_request, request)
    finish(folder)
    return Path(layout.shown, layout.aside.name, name)


def finish(folder: Folder) -> None:
    """Carry out the folder's request, if it has one."""
    layout = folder.layout
    if not (request := layout.read_json(layout.aside_request)):
        return
    runs = {
        (config, role, seed)
        for config, role, spans in request["runs"]
        for seed in records.from_spans(spans)
    }
    # A search's journal holds the scores of its runs, so it goes wherever they go.
    tuning = [layout.tuning, layout.tuned] if _are_tuning(runs) else []
    if not (target := layout.aside / request["name"]).exists():
        _copy(folder, runs, request["manifest"], target)
    for path, _, staying in _split_parts(folder, runs):
        layout.write_table(path, staying)
    if layout.failures.exists():
        failures = (f for f in folder.failures() if f.run not in runs)
        layout.write_json(layout.failures, records.failures_record(failures))
    for config, _, seed in runs if layout.states.exists() else ():
        layout.final_state(config, seed).unlink(missing_ok=True)
    for path in filter(Path.exists, tuning):
        move = shutil.copy if path == layout.tuned and request.get("tuned_stays") else Path.rename
        move(path, target / path.name)
    layout.aside_request.unlink()


def _are_tuning(runs: Iterable[RunKey]) -> bool:
    return any(role != "evaluation" for _, role, _ in runs)


def _copy(folder: Folder, runs: set[RunKey], manifest: Mapping[str, Any], target: Path) -> None:
    layout, new = folder.layout, FolderPaths(target.with_name(".new"))
    shutil.rmtree(new.root, ignore_errors=True)
    for table in (new.curves, new.runs):
        table.mkdir(parents=True)
    if layout.recorded.exists():
        new.recorded.mkdir()
    for path, leaving, _ in _split_parts(folder, runs):
        new.write_table(new.root / path.relative_to(layout.root), leaving)
    entries, configs = layout.read_json(layout.code), folder.config_records()
    keys = keys_in_use(layout, [configs[key] for key in sorted({run[0] for run in runs})])
    keys += tuned_keys(layout, entries) if _are_tuning(runs) else []
    KeptCode(new.root, {}).replace_with(KeptCode(layout.root, entries).gather(keys, None))
    records_kept = layout.configs, layout.facts, layout.code, layout.labels, layout.functions
    for path in filter(Path.exists, records_kept):
        new.write(new.root / path.name, path.read_bytes())
    failures = (f for f in folder.failures() if f.run in runs)
    new.write_json(new.failures, records.failures_record(failures))
    new.write_json(new.manifest, manifest)
    new.root.rename(target)


def _split_parts(folder: Folder, runs: set[RunKey]) -> Iterator[tuple[Path, pa.Table, pa.Table]]:
    """Yield each part that holds any of these runs, with their rows and then the others."""
    layout = folder.layout
    names = pa.array([f"{role} {run_id(config, seed)}" for config, role, seed in runs], pa.string())
    schemas = tables.CURVES, tables.RUNS, tables.RECORDED
    for table, columns in zip((layout.curves, layout.runs, layout.recorded), schemas, strict=True):
        for number in layout.part_numbers(table):
            rows = folder.read(path := layout.part(table, number), columns.names)
            role, run = (rows[name].cast(pa.string()) for name in ("role", "run_id"))
            chosen = pc.is_in(pc.binary_join_element_wise(role, run, " "), value_set=names)
            if pc.any(chosen).as_py():
                yield path, rows.filter(chosen), rows.filter(pc.invert(chosen))

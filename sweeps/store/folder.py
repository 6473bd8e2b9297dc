"""Reads a results folder, at any moment and without its lock. Runs none of its author's code."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from adaq import InputError
from sweeps.plan import FIRST_SEED, Group
from sweeps.store import records, tables
from sweeps.store.code import entry_of
from sweeps.store.layout import FolderPaths
from sweeps.store.packing import MEASURES
from sweeps.store.records import SIDES, Failure, Reached, StoredConfig

if TYPE_CHECKING:
    import pandas as pd


class Folder:
    """A results folder. Each method reads it anew, so it may be used while a sweep runs."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.layout = FolderPaths(path)
        self.about = self.layout.read_manifest()
        self.name = str(self.about.get("name", ""))

    def curves(
        self, role: str | None = "evaluation", configs: Collection[str] | None = None
    ) -> pd.DataFrame:
        """`config`, `seed` and the measures, sorted by configuration, seed and episode."""
        return as_frame(self.table(["config", "seed", *MEASURES], role, configs))

    def configs(self, role: str | None = "evaluation") -> dict[str, StoredConfig]:
        """The configurations that have rows or failed runs, in the order first planned."""
        stored = set(select(self._runs(), role, None)["config"].unique().to_pylist())
        facts, planned = self.layout.read_json(self.layout.facts), self.planned()
        code, configs = self.layout.read_json(self.layout.code), self.config_records(stored)
        labels = self.layout.read_json(self.layout.labels)
        failures: dict[str, list[Failure]] = defaultdict(list)
        recorded = [f for f in self.failures() if role in (None, f.role) and f.config in configs]
        reached = self.reached() if recorded else {}
        for f in recorded:
            done = reached.get((f.config, f.role), {}).get(f.seed) == configs[f.config]["episodes"]
            if not done and (f.config in stored or f.config in planned):
                failures[f.config].append(f)
        return {
            key: records.stored_config(
                config,
                facts.get(records.problem_key(config), {}),
                records.count_spans(planned[key]) if key in planned else None,
                [entry_of(what, config, code) for what in SIDES],
                labels,
                failures.get(key, []),
            )
            for key, config in configs.items()
            if key in stored or key in failures
        }

    def config_records(self, needed: Iterable[str] = ()) -> dict[str, dict[str, Any]]:
        """The entries of `configs.json`. A configuration is always written before its rows."""
        configs = self.layout.read_json(self.layout.configs)
        for side in (config[what] for config in configs.values() for what in SIDES):
            side["parameters"] |= {
                k: tuple(v) for k, v in side["parameters"].items() if type(v) is list
            }
        if unknown := sorted(set(needed) - configs.keys()):
            cause = f"it lacks configuration {unknown[0]}, which has rows in curves"
            raise self.layout.damaged(self.layout.configs, cause)
        return configs

    def planned(self) -> dict[str, list[list[int]]]:
        """The seeds that the latest sweep asked of each configuration, as [first, last] pairs."""
        return self.layout.read_json(self.layout.plan)

    def failures(self) -> list[Failure]:
        """The recorded failures. After a driver was killed, one may be of a run that is done."""
        return records.failures_from(self.layout.read_json(self.layout.failures))

    def reached(self) -> Reached:
        """How far each run is stored."""
        reached: Reached = defaultdict(dict)
        for batch in self._runs().to_batches():
            columns = (batch[name].to_pylist() for name in ("config", "role", "seed", "episode"))
            for config, role, seed, episode in zip(*columns, strict=True):
                seeds = reached[config, role]
                seeds[seed] = max(episode, seeds.get(seed, 0))
        return dict(reached)

    def unread(self) -> list[str]:
        """Describe the parts that are missing, and the Parquet files that are not read as parts."""
        layout, curves = self.layout, Path(self.layout.shown, self.layout.curves.name)
        indexed, parts = layout.part_numbers(layout.runs), layout.part_numbers(layout.curves)
        # A driver writes a part of `runs` first, so the latest may still be on its way.
        lost = set(indexed[:-1] if layout.work.exists() else indexed) - {0, *parts}
        others = sorted(layout.curves.glob("[!._]*.parquet"))
        return [
            f"{layout.part(curves, number)} is missing. `adaq run` makes its runs again"
            for number in sorted(lost)
        ] + [
            f"{curves / path.name} was not read, since its name is not that of a part. Move it away"
            for path in others
            if not layout.is_part(path)
        ]

    def table(
        self, columns: Sequence[str], role: str | None, configs: Collection[str] | None = None
    ) -> pa.Table:
        """Read columns of `curves`, including the recent rows that are not in a part yet."""
        needed = list(dict.fromkeys([*columns, "role", "config"]))
        pieces = [
            select(self.read(part, needed) if isinstance(part, Path) else part, role, configs)
            for part in self._parts(needed)
        ]
        pieces = pieces or [tables.build([], {})]
        return pa.concat_tables([piece.select(list(columns)) for piece in pieces])

    def _runs(self) -> pa.Table:
        pieces = [tables.RUNS.empty_table()]
        for part in self._parts(tables.RUNS.names):
            if not isinstance(part, Path):
                pieces.append(tables.last_rows(part))
            elif (index := self.layout.runs / part.name).exists():
                self.read(part, [])  # A run is not done if its rows cannot be opened.
                pieces.append(self.read(index, tables.RUNS.names).cast(tables.RUNS))
            else:
                pieces.append(tables.last_rows(self.read(part, tables.RUNS.names[:-1])))
        return pa.concat_tables(pieces)

    def _parts(self, columns: Sequence[str]) -> Iterator[Path | pa.Table]:
        # Recent rows are read first. If the writer makes them a part meanwhile, the part is
        # listed below and takes their place, so no row is missed or seen twice.
        recent = {}
        for number in self.layout.recent_numbers():
            if (table := self.read_recent(number, columns)) is not None:
                recent[number] = table
        for number in self.layout.part_numbers(self.layout.curves):
            recent.pop(number, None)
            yield self.layout.part(self.layout.curves, number)
        yield from recent.values()

    def read_recent(self, number: int, columns: Sequence[str] | None = None) -> pa.Table | None:
        """Read a file of recent rows. Returns None if it has just become a part."""
        try:
            return self.read(self.layout.recent(number), columns)
        except InputError as error:
            if isinstance(error.__cause__, FileNotFoundError):
                return None
            raise

    def read(self, path: Path, columns: Sequence[str] | None) -> pa.Table:
        """Read one Parquet file. Raises InputError if it is damaged."""
        try:
            return tables.read(path, columns)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise self.layout.damaged(path, error) from error


def lacking(
    groups: Iterable[Group], reached: Reached, unrecorded: Callable[[Group, int], Any] | None = None
) -> list[Group]:
    """The groups, with only the seeds that are not stored to their end, or are `unrecorded`."""
    result = []
    for group in groups:
        stored = reached.get((group.config_id, group.role), {})
        seeds = group.seeds
        if stored:
            seeds = [
                seed
                for seed in seeds
                if stored.get(seed, 0) < group.episodes or (unrecorded and unrecorded(group, seed))
            ]
        if seeds:
            result.append(group if seeds is group.seeds else replace(group, seeds=seeds))
    return result


def select(table: pa.Table, role: str | None, configs: Collection[str] | None) -> pa.Table:
    """Keep the rows of a role and of some configurations. None keeps all."""
    if role is not None and role not in FIRST_SEED:
        raise InputError(f"role must be one of {', '.join(FIRST_SEED)} or None, got {role!r}")
    for name, wanted in (("role", None if role is None else [role]), ("config", configs)):
        if wanted is not None:
            keep = pc.is_in(table[name], value_set=pa.array(list(wanted), pa.string()))
            table = table if pc.all(keep).as_py() else table.filter(keep)
    return table


def as_frame(table: pa.Table) -> pd.DataFrame:
    """Convert to pandas, sorted so that the order in which runs finished makes no difference."""
    frame: pd.DataFrame = table.to_pandas()
    config = frame["config"].cat.remove_unused_categories()
    frame["config"] = config.cat.reorder_categories(sorted(config.cat.categories))
    return frame.sort_values(["config", "seed", "episode"], ignore_index=True)

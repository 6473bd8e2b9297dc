"""The table `recorded`: what a sweep's `record` functions returned. It has a row for each value.

`recorded.json` gives each function's present version. Rows of other versions stay in the table,
and are not read. A run's values are always written whole, from its first episode. If they are
written again, the later `attempt` counts.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from sweeps.plan import Group
from sweeps.store import tables
from sweeps.store.folder import Folder, select

if TYPE_CHECKING:
    import pandas as pd

_ROWS_PER_PART = 100_000
_OWNER = ["config", "role", "seed", "function", "version"]
"""The columns that identify what one function gave in one run."""


def _read(
    folder: Folder, versions: Mapping[str, str], role: str | None, configs: Collection[str] | None
) -> pd.DataFrame:
    """Read the latest attempts of these versions of these functions."""
    layout, columns = folder.layout, tables.RECORDED.names[1:]
    paths = (layout.part(layout.recorded, n) for n in layout.part_numbers(layout.recorded))
    parts = [select(folder.read(path, columns), role, configs) for path in paths]
    table = pa.concat_tables(parts) if parts else tables.RECORDED.empty_table().select(columns)
    rows: pd.DataFrame = table.to_pandas(strings_to_categorical=True)
    current = rows["seed"] < 0
    for kind, version in versions.items():
        current |= (rows["function"] == kind) & (rows["version"] == version)
    rows = rows[current]
    if rows["attempt"].any():
        latest = rows.groupby(_OWNER, observed=True)["attempt"].transform("max")
        rows = rows[rows["attempt"] == latest]
    return rows


def read_recorded(
    folder: Folder, role: str | None = "evaluation", configs: Collection[str] | None = None
) -> pd.DataFrame | None:
    """Return the values of the functions as they now are, or None if nothing was ever recorded.

    The function that was last asked for comes first.
    """
    if not (versions := folder.layout.read_json(folder.layout.functions)):
        return None
    rows = _read(folder, versions, role, configs)
    order = rows["function"].astype(str).map({kind: n for n, kind in enumerate(versions)})
    return rows.iloc[order.argsort(kind="stable")]


def with_columns(rows: pd.DataFrame, taken: Iterable[str]) -> pd.DataFrame:
    """Add `column`, the name under which each value is shown: its quantity, if that is free.

    A call with no result is a null in each of its function's quantities. A function that never
    gave one has a column of its own name. If rows have an `origin`, it tells versions apart.
    """
    import pandas as pd

    taken, pieces = set(taken), [rows.iloc[:0].assign(column="")]
    sources = rows.groupby(["function", "version"], observed=True, sort=False)
    kinds = [key[0] for key, _ in sources]
    for (kind, _), own in sources:
        name = str(kind).rpartition(":")[2]
        origin = f" ({own['origin'].iloc[0]})" if kinds.count(kind) > 1 else ""
        for quantity in own["quantity"].dropna().unique().tolist() or [name]:
            column = f"{quantity}{origin}"
            while column in taken:
                column = f"{name}.{column}"
            taken.add(column)
            chosen = own[(own["quantity"] == quantity) | own["quantity"].isna()]
            chosen = chosen.sort_values("value", key=pd.isna, kind="stable")
            place = ["config", "role", "seed", "episode"]
            pieces.append(chosen.drop_duplicates(place).assign(column=column))
    return pd.concat(pieces, ignore_index=True)


class RecordedRuns:
    """Knows how far each run is recorded for these functions, and adds new values to the table.

    With `redo`, a run whose recording met an error counts as not recorded.
    """

    def __init__(self, folder: Folder, versions: Mapping[str, str], redo: bool) -> None:
        self.versions, self._layout = dict(versions), folder.layout
        self._part = max(folder.layout.part_numbers(folder.layout.recorded), default=-1) + 1
        self._new: list[tuple[Any, ...]] = []
        self._written = tables.RECORDED.empty_table()
        self._latest: dict[tuple[Any, ...], tuple[int, int]] = {}
        """By configuration, role, seed and function: the last episode, and the attempt."""
        if self.versions:
            rows = _read(folder, self.versions, None, None)
            runs = rows.groupby(_OWNER[:-1], observed=True)
            found = runs.agg({"episode": "max", "attempt": "max", "note": "count"})
            for key, episode, attempt, errors in found.itertuples():
                self._latest[key] = 0 if redo and errors else episode, attempt

    def missing(self, group: Group, seed: int, until: int | None = None) -> list[str]:
        """Return the functions that have not been called as far as `until`, or the budget."""
        run, end = (group.config_id, group.role, seed), until or group.episodes
        return [kind for kind in self.versions if self._latest.get((*run, kind), (0,))[0] < end]

    def make_current(self) -> dict[str, str]:
        """Have readers see these versions. Return the earlier one of each function that had one."""
        before = self._layout.read_json(self._layout.functions) if self.versions else {}
        now = self.versions | {k: v for k, v in before.items() if k not in self.versions}
        if list(now.items()) != list(before.items()):
            self._layout.write_json(self._layout.functions, now)
        return {kind: old for kind, old in before.items() if old != now[kind]}

    def add(self, group: Group, seed: int, kind: str, rows: Sequence[Sequence[Any]]) -> None:
        """Store a function's rows for one run, unless as many are stored already."""
        run = group.config_id, group.role, seed, kind
        episode, attempt = self._latest.get(run, (0, -1))
        if rows and rows[-1][0] > episode:
            self._latest[run] = rows[-1][0], attempt + 1
            owner = group.run_id(seed), *run, self.versions[kind], attempt + 1
            self._new += [(*owner, *row) for row in rows]

    def flush(self) -> None:
        """Put new values on disk, by replacing the part that is being filled. Needs the lock."""
        if self._new:
            new = pa.table(list(zip(*self._new, strict=True)), schema=tables.RECORDED)
            table = pa.concat_tables([self._written, new])
            self._layout.recorded.mkdir(exist_ok=True)
            self._layout.write_table(self._layout.part(self._layout.recorded, self._part), table)
            self._new, self._written = [], table
            if len(table) >= _ROWS_PER_PART:
                self._part, self._written = self._part + 1, tables.RECORDED.empty_table()

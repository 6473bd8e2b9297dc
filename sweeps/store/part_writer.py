"""Collects new rows, and writes them to the tables `curves` and `runs`.

A table is a folder of Parquet files, called parts. A part is only ever replaced whole, when runs
are set aside, so a reader is safe at any moment.

One part for each run would make too many files. So finished runs first go to the "recent" file
under `work/`, which is rewritten at each flush. It becomes a part at intervals that lengthen as the
sweep goes on.
"""

import time
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from adaq.engine.loop import TALLY
from sweeps.store import tables
from sweeps.store.folder import Folder

ROWS_PER_PART = 250_000
_LONGEST_WAIT_FOR_A_PART = 1800.0


class PartWriter:
    """Needs the lock. It first finishes or undoes what a killed driver left half done."""

    def __init__(self, folder: Folder, configs: Mapping[str, Any]) -> None:
        self._layout, self._configs = folder.layout, configs
        self._pieces: list[tables.NewRows] = []
        self._rows = self._flushed = 0
        self._opened, self._part_after = time.monotonic(), 0.0
        self._repair(folder)
        self._next_part = self._layout.part_numbers(self._layout.curves)[-1] + 1

    @property
    def is_full(self) -> bool:
        return self._rows >= ROWS_PER_PART

    def add(self, piece: tables.NewRows) -> None:
        self._pieces.append(piece)
        self._rows += len(piece.rows) // TALLY.itemsize

    def flush(self, *, final: bool) -> None:
        """Put the rows on disk: in a part if one is due, and otherwise in the recent file."""
        now = time.monotonic()
        if self._pieces and (final or now >= self._part_after or self.is_full):
            self._write_part(self._next_part, tables.build(self._pieces, self._configs))
            self._pieces, self._rows, self._flushed = [], 0, 0
            wait = min(max((now - self._opened) / 5, 2.0), _LONGEST_WAIT_FOR_A_PART)
            self._part_after = now + wait
        elif self._flushed < len(self._pieces):
            recent = self._layout.recent(self._next_part)
            self._layout.write_table(recent, tables.build(self._pieces, self._configs))
            self._flushed = len(self._pieces)

    def _repair(self, folder: Folder) -> None:
        layout = self._layout
        for each in (layout.curves, layout.runs, layout.work):
            each.mkdir(exist_ok=True)
        layout.draft.unlink(missing_ok=True)
        parts = set(layout.part_numbers(layout.curves))
        for number in set(layout.part_numbers(layout.runs)) - parts:
            layout.part(layout.runs, number).unlink()
        if not parts:
            # Readers then find the columns even before the first run has finished.
            self._write_part(0, tables.build([], {}))
        for number in layout.recent_numbers():
            if number not in parts:
                self._write_part(number, folder.read_recent(number))
            layout.recent(number).unlink(missing_ok=True)

    def _write_part(self, number: int, table: pa.Table) -> None:
        layout = self._layout
        layout.write_table(layout.part(layout.runs, number), tables.last_rows(table))
        # This write is the commit: readers ignore a part of `runs` that has no part of `curves`.
        layout.write_table(layout.part(layout.curves, number), table.select(tables.CURVES.names))
        self._next_part = number + 1
        layout.recent(number).unlink(missing_ok=True)

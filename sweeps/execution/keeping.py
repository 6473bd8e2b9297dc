"""Keeps a sweep's own code in its results folder, and tells the user what cannot be kept."""

from collections.abc import Callable, Iterable

from sweeps.plan import Plan
from sweeps.store import Writer
from sweeps.store.sources import Sources, sources_of
from sweeps.store.sweep_files import record_not_kept


class CodeKeeper:
    """Reads the code at once, as the workers' copy is read, and writes it only in `begin`."""

    def __init__(self, plan: Plan, store: Writer, note: Callable[[str], None]) -> None:
        self._store, self._note = store, note
        self._sources: Sources | None = sources_of(plan)
        self._seen: set[str] = set()

    def begin(self) -> None:
        """Make the sweep's code the folder's. Call it once the sweep has passed its checks."""
        if sources := self._sources:
            self._sources = None
            with self._store.layout.writing():
                sources.keep_in(self._store.layout)
            self._tell(sources.not_kept)

    def add_data_files(self, paths: Iterable[str]) -> None:
        """Note the files that a run's code has read."""
        self._tell(f"the data file {path}" for path in paths)

    def _tell(self, things: Iterable[str]) -> None:
        if fresh := [thing for thing in things if thing not in self._seen]:
            self._seen.update(fresh)
            with self._store.layout.writing():
                new = record_not_kept(self._store.layout, fresh)
            if new:
                self._note(f"The folder cannot keep {'; '.join(new)}. A referee needs that too.")

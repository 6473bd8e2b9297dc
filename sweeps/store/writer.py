"""The only writer of a results folder. It holds the lock, and puts the writes in a safe order.

Records go first, so that no row names an unknown configuration. Then come the rows, and only then
are the saved states removed that those rows replace.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from adaq import InputError
from adaq.base.text import listed, plural
from adaq.engine.loop import TALLY
from adaq.usercode.source.reads import Read
from sweeps.plan import Group, Plan
from sweeps.store import aside, locking, records, tables
from sweeps.store.final_states import FinalStates
from sweeps.store.folder import Folder, lacking
from sweeps.store.layout import FORMAT, FolderPaths
from sweeps.store.packing import cut_curve, pack_curve
from sweeps.store.part_writer import PartWriter
from sweeps.store.record_writer import RecordWriter
from sweeps.store.recorded import RecordedWriter
from sweeps.store.records import RunKey
from sweeps.store.state_writer import StateWriter
from sweeps.store.sweep_files import SweepFiles, data_files

_FLUSH_SECONDS = 1.0


class Writer(RecordWriter, StateWriter):
    """Adds runs to a folder or sets them aside, and holds the folder's lock until `close`.

    Rows and records are buffered until `flush`. With `redo`, rows of changed code or data are set
    aside, and `note` is told so. Without it, they raise InputError.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        plan: Plan,
        redo: bool = False,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.redo, self._note, self._flush_after = redo, note, 0.0
        if not (layout := FolderPaths(path)).is_unused():
            layout.read_manifest()  # Leave no lock file in a folder that will be refused.
        with layout.writing(InputError), contextlib.ExitStack() as stack:
            layout.root.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locking.locked(layout.root, layout.shown))
            self._open(layout, plan)
            self._lock = stack.pop_all()

    def _open(self, layout: FolderPaths, plan: Plan) -> None:
        if layout.is_unused():
            manifest = {"format": FORMAT, "name": plan.name, "sessions": []}
            layout.write_json(layout.manifest, manifest)
        layout.activity.unlink(missing_ok=True)
        aside.finish(folder := Folder(layout.shown))
        RecordWriter.__init__(self, folder, plan)
        StateWriter.__init__(self, folder)
        self.final_states = FinalStates(layout, self.configs, self.reached)
        self.versions.outdated(self.with_rows(), self.redo)
        self.files = SweepFiles(layout, plan, self.versions, self.with_rows, self._note)
        self._parts = PartWriter(folder, self.configs)
        self._set_aside_outdated()
        self.final_states.tidy()
        if self._states:
            self._drop_finished(but=self.lacking(plan.groups) if plan.record else [])

    def take_reads(self, reads: Iterable[Read]) -> None:
        """Store what the workers have read. Raises InputError if earlier runs read other data."""
        changed = self.versions.take(reads)
        if self.versions.changed or self.files.lacks_modules:
            with self.layout.writing():
                self.files.update()
                self._write_records()  # No saved state may hold data that is not on record.
        if changed and not self.versions.needs_checks:
            raise InputError(
                f"the runs have read {listed(changed)}, which may differ from what earlier runs in "
                f"{self.layout.shown} read. The two must not be mixed, so the sweep has stopped. "
                "Run it again with --redo (in Python, redo=True) to set the earlier runs aside"
            )

    def compare_again(self) -> None:
        """Compare the code with the stored runs, now that the checks have shown what it reads."""
        self.versions.add_unknown_files(data_files(self.folder.about))
        self.versions.choose_versions()
        self.versions.needs_checks = False
        self._set_aside_outdated()

    def _set_aside_outdated(self) -> None:
        configs = self.versions.outdated(self.with_rows(), self.redo)
        self.recorded = RecordedWriter(self.folder, self.versions.functions(), self.redo)
        self._set_aside([run for run in self._runs() if run[0] in configs], "an edit has outdated")
        for group in self._plan.groups:
            for path in self.states_of(group).values() if group.config_id in configs else ():
                self.drop_state(path)

    def begin(self) -> None:
        """Make the sweep the folder's latest. Call it once the sweep has passed its checks."""
        if not self.files.begun:
            with self.layout.writing():
                for kind, old in self.recorded.make_current().items():
                    how = self.versions.change(self.versions.codes["function", (kind, "")], old)
                    self._note(f"{kind} {how}. Its old values are kept, but no longer shown.")
                self.files.begin()

    def lacking(self, groups: Iterable[Group]) -> list[Group]:
        """The groups, with only the seeds that lack rows or recorded values."""
        return lacking(groups, self.reached, self.recorded.missing if self._plan.record else None)

    def add(self, group: Group, seed: int, rows: bytes, seconds: float) -> None:
        """Store a packed curve. Rows already stored are skipped, so a repeat is harmless."""
        if before := self.stored_until(group, seed):
            rows = cut_curve(rows, before, group.episodes)
        self.forget_failure(group, seed)
        if not rows:
            if before == group.episodes:  # It was played again, to record something.
                self.drop_state(self.layout.state(group.role, group.run_id(seed)))
            return
        last = int(np.frombuffer(rows[-TALLY.itemsize :], TALLY)["episode"][0])
        config, run_id = group.config_id, group.run_id(seed)
        self.reached.setdefault((config, group.role), {})[seed] = last
        self._has_rows.add(config)
        self._parts.add(tables.NewRows(run_id, config, group.role, seed, rows, seconds))
        if last == group.episodes and self._states:
            self.drop_state(self.layout.state(group.role, run_id))

    def keep_final_state(self, group: Group, seed: int, state: bytes) -> None:
        """Keep the state in which a run ended."""
        with self.layout.writing():
            self.final_states.keep(group.config_id, seed, state)

    def keep_picture(self, path: Path, content: bytes) -> None:
        """Keep the picture of an agent's cells."""
        with self.layout.writing():
            path.parent.mkdir(exist_ok=True)
            self.layout.write(path, content)

    def show_activity(self, activity: Mapping[str, Any]) -> None:
        """Tell `adaq status` what is running."""
        with self.layout.writing():
            self.layout.write_json(self.layout.activity, activity, durable=False)

    def stored_curves(self, group: Group) -> dict[int, bytes]:
        """The stored rows of each seed of a configuration."""
        self.flush()
        frame = self.folder.curves(group.role, [group.config_id])
        return {int(rows["seed"].iloc[0]): pack_curve(rows) for _, rows in frame.groupby("seed")}

    def prune(self) -> None:
        """Set aside the evaluation runs that the plan does not ask for, if all others are stored.

        Any run that is missing may be the replacement of one that would go.
        """
        runs = records.unplanned(self._runs(), self._planned)
        missing = sum(
            self.reached.get((key, "evaluation"), {}).get(seed, 0) < self.configs[key]["episodes"]
            for key, spans in self._planned.items()
            for seed in records.from_spans(spans)
        )
        if runs and missing:
            lacks = plural(missing, "run")
            self._note(f"--prune has set nothing aside, since the sweep still lacks {lacks}.")
        else:
            self._set_aside(runs, "the sweep does not ask for")

    def _runs(self) -> set[RunKey]:
        return {*records.stored_runs(self.reached), *self._failures}

    def _set_aside(self, runs: Sequence[RunKey], why: str) -> None:
        if not runs:
            return
        self.flush(final=True)
        with self.layout.writing():
            place = aside.set_aside(self.folder, runs, self._plan.file)
        self._read_runs()
        self.recorded = RecordedWriter(self.folder, self.recorded.versions, self.redo)
        self.final_states.tidy()
        with self.layout.writing():
            self.files.update()
        self._note(f"Set aside in {place}: {plural(len(runs), 'run')} that {why}.")

    def flush_if_due(self) -> bool:
        """Flush if the last flush was about a second ago, and say whether it did. Call it often."""
        due = time.monotonic() >= self._flush_after or self._parts.is_full
        if due:
            self.flush()
        return due

    def flush(self, *, final: bool = False) -> None:
        """Put everything that was added on disk."""
        began = time.monotonic()
        with self.layout.writing():
            self._write_records()
            self._parts.flush(final=final)
            self.recorded.flush()
            self._remove_spent_states()
        # On a slow disk, writing never takes more than a tenth of the time.
        ended = time.monotonic()
        self._flush_after = ended + max(_FLUSH_SECONDS, 10 * (ended - began))

    def close(self) -> None:
        """Write what is left, and give up the lock."""
        with self._lock, self.layout.writing():
            self.layout.activity.unlink(missing_ok=True)
            self.flush(final=True)
            self.final_states.tidy()
            with contextlib.suppress(OSError):
                self.layout.work.rmdir()  # It stays if it holds states.

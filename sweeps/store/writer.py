"""The only writer of a results folder.

The table `curves` is a folder of Parquet files, called parts. A part is only ever replaced whole,
when runs are set aside, so a reader is safe at any moment.

One part for each run would make too many files. So finished runs first go to the "recent" file
under `work/`, which is rewritten about once a second. It becomes a part at intervals that lengthen
as the sweep goes on.
"""

import contextlib
import errno
import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from adaq import InputError, RunError
from adaq.engine.loop import TALLY
from adaq.text import plural
from sweeps.plan import Group, Plan
from sweeps.store import aside, locking, records, tables
from sweeps.store.code import CodeVersions, entry_of
from sweeps.store.final_states import FinalStates
from sweeps.store.folder import Folder, lacking
from sweeps.store.layout import FORMAT, FolderPaths, states_in
from sweeps.store.packing import cut_curve, pack_curve
from sweeps.store.recorded import RecordedWriter
from sweeps.store.records import SIDES, Failure, RunKey
from sweeps.store.sweep_files import record_labels, record_sweep

ROWS_PER_PART = 250_000
_FLUSH_SECONDS = 1.0
_LONGEST_WAIT_FOR_A_PART = 1800.0
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Writer:
    """Adds rows, saved states and records to a folder, whose lock it holds until `close`.

    Rows and records are buffered until `flush`. With `redo`, rows of edited code are set aside,
    and `note` is told so. Without it, they raise InputError.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        plan: Plan,
        redo: bool = False,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.redo, self._note, self._plan = redo, note, plan
        self._planned: dict[str, list[list[int]]] = {}
        self.layout = layout = FolderPaths(path)
        if not layout.is_unused():
            layout.read_manifest()  # Leave no lock file in a folder that will be refused.
        self._pieces: list[tables.NewRows] = []
        self._rows = 0
        self._flushed = 0
        self._registered: dict[str, tuple[type, type]] = {}
        self._changed: set[Path] = set()
        self._spent_states: set[Path] = set()
        self._opened = time.monotonic()
        self._flush_after = self._part_after = 0.0
        with self.writing(InputError), contextlib.ExitStack() as stack:
            layout.root.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locking.locked(layout.root, layout.shown))
            self._open(plan)
            self._lock = stack.pop_all()

    def register(self, group: Group) -> None:
        """Record a group's configuration. Raises InputError if its rows are of other code."""
        classes = (type(group.problem), type(group.agent))
        if self._registered.get(group.config_id) == classes:
            return
        record = records.config_record(group, self.versions.sides(group))
        old = self.configs.get(group.config_id)
        for code in (codes := self.versions.of_group(group)):
            self.versions.entry(code)
        if old is not None and group.config_id in self._has_rows:
            for code in codes:
                if not self.versions.is_same(code, old[code.what]["version"]):
                    raise self.versions.refusal(code, "it has not been replayed")
        elif record != old:
            self.configs[group.config_id] = record
            self._changed.add(self.layout.configs)
        self._registered[group.config_id] = classes

    def with_rows(self) -> dict[str, dict[str, Any]]:
        """Return the entries of `configs` that have stored rows."""
        return {key: config for key, config in self.configs.items() if key in self._has_rows}

    def described(self, group: Group) -> records.StoredConfig:
        """Return what is known now of a registered group's configuration, and of its failures."""
        config = self.configs[group.config_id]
        runs = ((group.config_id, group.role, seed) for seed in group.seeds)
        return records.stored_config(
            config,
            self.facts.get(records.problem_key(config), {}),
            None,
            [entry_of(what, config, self.versions.entries) for what in SIDES],
            {},
            [self._failures[run] for run in runs if run in self._failures],
        )

    def add_told_budget(self, group: Group) -> None:
        """Record that a group's agent has read the budget."""
        self.add_fact(group, "knows_budget", True)

    def add_fact(self, group: Group, name: str, value: object) -> None:
        """Record something that a run has shown of its configuration."""
        facts = self.configs[group.config_id]["facts"]
        if facts.get(name) != value:
            facts[name] = value
            self._changed.add(self.layout.configs)

    def accept_versions(self) -> None:
        """Relabel stored rows with their class's present version, once shown to be the same."""
        self.doubts.clear()
        for config in self.with_rows().values():
            for what, code in self.versions.stored_in(config).items():
                if config[what]["version"] != code.version:
                    self.versions.entry(code)
                    measured = self.facts.get(records.problem_key(config))
                    config[what]["version"] = code.version
                    if measured is not None:
                        self.facts.setdefault(records.problem_key(config), measured)
                    self._changed |= {self.layout.configs, self.layout.facts}

    def accept_verified(self, configs: Iterable[str]) -> None:
        """Record that these configurations' runs, which an earlier adaq stored, are right."""
        for key in configs:
            self.configs[key]["compiler"] = records.COMPILER
            self._changed.add(self.layout.configs)

    def outdate(self, configs: Collection[str]) -> None:
        """Set aside every run of these configurations, whose code has changed."""
        self._set_aside([run for run in self._runs() if run[0] in configs], "an edit has outdated")
        for key in configs:
            self._registered.pop(key, None)
            self.doubts.pop(key, None)
        for group in self._plan.groups:
            for path in self.states_of(group).values() if group.config_id in configs else ():
                self.drop_state(path)
        self.flush()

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
        with self.writing():
            place = aside.set_aside(self.folder, runs, self._plan.file)
        self._read_runs()
        self.final_states.tidy()
        self._note(f"Set aside in {place}: {plural(len(runs), 'run')} that {why}.")

    def first_runs(self, configs: Sequence[str]) -> dict[str, tuple[int, bytes]]:
        """The first stored seed of each of these configurations, and its rows."""
        return {key: next(runs) for key, runs in self.runs_of(configs)}

    def runs_of(self, configs: Sequence[str]) -> Iterator[tuple[str, Iterator[tuple[int, bytes]]]]:
        """Yield each of these configurations, with the seed and the rows of each of its runs."""
        if configs:
            self.flush()
            for key, rows in self.folder.curves(None, configs).groupby("config", observed=True):
                runs = (run for _, run in rows.groupby("seed"))
                yield str(key), ((int(run["seed"].iloc[0]), pack_curve(run)) for run in runs)

    def states_of(self, group: Group) -> dict[int, Path]:
        """The saved state of each of a group's seeds that has one."""
        seeds = group.seeds if self._states else ()
        paths = {seed: self.layout.state(group.role, group.run_id(seed)) for seed in seeds}
        return {seed: path for seed, path in paths.items() if path in self._states}

    def lacking(self, groups: Iterable[Group]) -> list[Group]:
        """The groups, with only the seeds that lack rows or recorded values."""
        return lacking(groups, self.reached, self.recorded.missing if self._plan.record else None)

    def stored_until(self, group: Group, seed: int) -> int:
        """The run's last stored episode, or 0."""
        return self.reached.get((group.config_id, group.role), {}).get(seed, 0)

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
        self._pieces.append(tables.NewRows(run_id, config, group.role, seed, rows, seconds))
        self._rows += len(rows) // TALLY.itemsize
        if last == group.episodes and self._states:
            self.drop_state(self.layout.state(group.role, run_id))

    def stored_curves(self, group: Group) -> dict[int, bytes]:
        """The stored rows of each seed of a configuration."""
        self.flush()
        frame = self.folder.curves(group.role, [group.config_id])
        return {int(rows["seed"].iloc[0]): pack_curve(rows) for _, rows in frame.groupby("seed")}

    def add_failure(self, failure: Failure) -> None:
        """Record why a run failed."""
        self._failures[failure.run] = failure
        self._changed.add(self.layout.failures)

    def forget_failure(self, group: Group, seed: int) -> None:
        """Clear a run's failure, because it is done or is being tried again."""
        if (key := (group.config_id, group.role, seed)) in self._failures:
            del self._failures[key]
            self._changed.add(self.layout.failures)

    def add_facts(self, problem_key: str, facts: Mapping[str, Any]) -> None:
        """Record what was measured of a problem."""
        known = self.facts.get(problem_key, {})
        bounds = {**known.get("bounds", {}), **facts.get("bounds", {})}
        self.facts[problem_key] = {**known, **facts, "bounds": bounds}
        self._changed.add(self.layout.facts)

    def forget_facts(self, problem_key: str) -> None:
        """Have a problem measured again."""
        if self.facts.pop(problem_key, None) is not None:
            self._changed.add(self.layout.facts)

    def save_state(self, path: Path, state: bytes) -> None:
        """Keep the state of an unfinished run."""
        with self.writing():
            self.layout.write(path, state)
        self._states.add(path)
        self._spent_states.discard(path)

    def keep_final_state(self, group: Group, seed: int, state: bytes) -> None:
        """Keep the state in which a run ended."""
        with self.writing():
            self.final_states.keep(group.config_id, seed, state)

    def keep_picture(self, path: Path, content: bytes) -> None:
        """Keep the picture of an agent's cells."""
        with self.writing():
            path.parent.mkdir(exist_ok=True)
            self.layout.write(path, content)

    def drop_state(self, path: Path) -> None:
        """Remove a saved state at the next flush, after the rows that replace it are on disk."""
        if path in self._states:
            self._spent_states.add(path)

    def show_activity(self, activity: Mapping[str, Any]) -> None:
        """Tell `adaq status` what is running."""
        with self.writing():
            self.layout.write_json(self.layout.activity, activity, durable=False)

    def flush_if_due(self) -> bool:
        """Flush if the last flush was about a second ago, and say whether it did. Call it often."""
        due = time.monotonic() >= self._flush_after or self._rows >= ROWS_PER_PART
        if due:
            self.flush()
        return due

    def flush(self, *, final: bool = False) -> None:
        """Put everything that was added on disk."""
        began = time.monotonic()
        with self.writing():
            self._write_records()
            if self._pieces and (final or began >= self._part_after or self._rows >= ROWS_PER_PART):
                self._write_part(self._next_part, tables.build(self._pieces, self.configs))
                self._pieces, self._rows, self._flushed = [], 0, 0
                wait = min(max((began - self._opened) / 5, 2.0), _LONGEST_WAIT_FOR_A_PART)
                self._part_after = began + wait
            elif self._flushed < len(self._pieces):
                recent = self.layout.recent(self._next_part)
                self.layout.write_table(recent, tables.build(self._pieces, self.configs))
                self._flushed = len(self._pieces)
            self.recorded.flush()
            while self._spent_states:
                self._states.remove(path := self._spent_states.pop())
                path.unlink(missing_ok=True)
        # On a slow disk, writing never takes more than a tenth of the time.
        ended = time.monotonic()
        self._flush_after = ended + max(_FLUSH_SECONDS, 10 * (ended - began))

    def close(self) -> None:
        """Write what is left, and give up the lock."""
        with self._lock, self.writing():
            self.layout.activity.unlink(missing_ok=True)
            self.flush(final=True)
            self.final_states.tidy()
            with contextlib.suppress(OSError):
                self.layout.work.rmdir()  # It stays if it holds states.

    def _open(self, plan: Plan) -> None:
        layout = self.layout
        if layout.is_unused():
            layout.write_json(
                layout.manifest, {"format": FORMAT, "name": plan.name, "sessions": []}
            )
        layout.activity.unlink(missing_ok=True)
        self.folder = Folder(layout.shown)
        aside.finish(self.folder)
        self.configs = self.folder.config_records()
        self.reached: records.Reached = {}
        self._read_runs()
        self.final_states = FinalStates(layout, self.configs, self.reached)
        self.versions = CodeVersions(plan.groups, layout)
        stored = self.with_rows()
        edited = self.versions.edited(stored) if self.redo else set()
        self.doubts = self.versions.doubtful({k: c for k, c in stored.items() if k not in edited})
        """For each stored configuration, the classes that may have changed: see `doubtful`."""
        self.facts = layout.read_json(layout.facts)
        self._repair()
        if edited:
            self.outdate(edited)
        record_sweep(layout, self.folder.about, plan)

    def _read_runs(self) -> None:
        self.reached.clear()
        self.reached.update(self.folder.reached())
        self._has_rows = {config for config, _ in self.reached}
        if not self._has_rows <= self.configs.keys():
            self.folder.config_records(self._has_rows)  # This raises, and names the cause.
        self.recorded = RecordedWriter(self.folder, self._plan, self.redo)
        self._failures = {failure.run: failure for failure in self.folder.failures()}

    def _repair(self) -> None:
        """Finish or undo what a killed driver left half done."""
        layout = self.layout
        for folder in (layout.curves, layout.runs, layout.work):
            folder.mkdir(exist_ok=True)
        layout.draft.unlink(missing_ok=True)
        parts = set(layout.part_numbers(layout.curves))
        for number in set(layout.part_numbers(layout.runs)) - parts:
            layout.part(layout.runs, number).unlink()
        if not parts:
            # Readers then find the columns even before the first run has finished.
            self._write_part(0, tables.build([], {}))
        for number in layout.recent_numbers():
            if number not in parts:
                self._write_part(number, self.folder.read_recent(number))
            layout.recent(number).unlink(missing_ok=True)
        self._next_part = layout.part_numbers(layout.curves)[-1] + 1
        self.final_states.tidy()
        self._states = states_in(layout.work)
        if self._states:
            runs = self.folder.runs()
            done = runs[runs["episode"] == runs["episodes"]]
            names = {path.name for path in self._states}
            again = self.lacking(self._plan.groups) if self._plan.record else []
            names -= {path.name for group in again for path in self.states_of(group).values()}
            for role, run_id in zip(done["role"], done["run_id"], strict=True):
                if f"{role}-{run_id}.state" in names:
                    self.drop_state(layout.state(role, run_id))

    def set_plan(self, groups: Iterable[Group]) -> None:
        """Record the runs that `adaq status` is to count, in place of an earlier sweep's."""
        self._planned.clear()
        self._changed.add(self.layout.plan)
        for group in groups:
            self.add_to_plan(group)
        self._planned = records.with_extensions(self._planned, self.configs, self.reached)
        with self.writing():
            self._write_records()
            record_labels(self.layout, self._plan)

    def add_to_plan(self, group: Group, extending: Group | None = None) -> None:
        """Count a group's runs among those that are asked for.

        If they are `extending` a group of the plan, they go on counting for as long as that does.
        """
        self.register(group)
        key, seeds = group.config_id, group.seeds
        if group.role == "evaluation":
            if spans := self._planned.get(key):
                seeds = [*seeds, *records.from_spans(spans)]
            self._planned[key] = records.to_spans(seeds)
            self._changed.add(self.layout.plan)
        if extending:
            base = {"config": extending.config_id, "seeds": records.to_spans(extending.seeds)}
            self.configs[key]["extension"] = {"of": base, "seeds": self._planned[key]}
            self._changed.add(self.layout.configs)

    def _write_records(self) -> None:
        layout = self.layout
        if self.versions.changed:  # First, so that no configuration names an unknown version.
            layout.write_json(layout.code, self.versions.entries)
            self.versions.changed = False
        files = {layout.facts: self.facts, layout.configs: self.configs, layout.plan: self._planned}
        for path, value in files.items():
            if path in self._changed:
                layout.write_json(path, value)
        if layout.failures in self._changed:
            layout.write_json(layout.failures, records.failures_record(self._failures.values()))
        self._changed.clear()

    def _write_part(self, number: int, table: pa.Table) -> None:
        layout = self.layout
        layout.write_table(layout.part(layout.runs, number), tables.last_rows(table))
        # This write is the commit: readers ignore a part of `runs` that has no part of `curves`.
        layout.write_table(layout.part(layout.curves, number), table.select(tables.CURVES.names))
        self._next_part = number + 1
        layout.recent(number).unlink(missing_ok=True)

    @contextlib.contextmanager
    def writing(self, kind: type[Exception] = RunError) -> Iterator[None]:
        """Turn a failure to write, within this block, into an error that says what to do."""
        try:
            yield
        except OSError as error:
            cause = f"cannot write to {self.layout.shown}: {error.strerror or error}"
            if error.errno in _FULL:
                raise RunError(
                    f"{cause}. The disk is full, or a quota is used up. What was stored is safe: "
                    "make room, and run the same command to go on"
                ) from error
            raise kind(cause) from error

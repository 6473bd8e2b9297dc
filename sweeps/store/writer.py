"""The only writer of a results folder. It holds the lock, and puts the writes in a safe order.

Records go first, so that no row names an unknown configuration. Then come the rows, and only then
are the saved states removed that those rows replace.
"""

import contextlib
import os
import pickle
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adaq import InputError
from adaq.base.text import listed, plural
from adaq.engine.loop import TALLY
from adaq.usercode import theorem
from sweeps.plan import Group, Plan, run_id
from sweeps.store import aside, locking, records, tables
from sweeps.store.code import CodeVersions, entry_of
from sweeps.store.final_states import FinalStates
from sweeps.store.folder import Folder, lacking
from sweeps.store.layout import FORMAT, FolderPaths, states_in
from sweeps.store.packing import cut_curve, pack_curve
from sweeps.store.part_writer import PartWriter
from sweeps.store.recorded import RecordedRuns
from sweeps.store.records import SIDES, Failure, RunKey
from sweeps.store.sweep_files import SweepFiles, data_files, record_labels

_FLUSH_SECONDS = 1.0


class Writer:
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
        self._plan, self.redo, self._note, self._flush_after = plan, redo, note, 0.0
        self.reached: records.Reached = {}
        self._planned: dict[str, list[list[int]]] = {}
        self._registered: set[str] = set()
        self._changed: set[Path] = set()
        self._spent_states: set[Path] = set()
        self._reads_taken = {hash(b"")}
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
        self.folder, self.layout = folder, folder.layout
        self.configs, self.facts = folder.config_records(), layout.read_json(layout.facts)
        self._read_runs()
        self.versions = CodeVersions(plan, layout, self.configs, self.with_rows().values())
        self._states = states_in(layout.work)
        self.final_states = FinalStates(layout, self.configs, self.reached)
        self.versions.outdated(self.with_rows(), self.redo)
        self.files = SweepFiles(layout, plan, self.versions, self.with_rows, self._note)
        self._parts = PartWriter(folder, self.configs)
        self._set_aside_outdated()
        self.final_states.tidy()
        if self._states:
            self._drop_finished_states()

    # Records: configurations, facts, failures and the plan

    def _read_runs(self) -> None:
        self.reached.clear()
        self.reached.update(self.folder.reached())
        self._has_rows = {config for config, _ in self.reached}
        if not self._has_rows <= self.configs.keys():
            self.folder.config_records(self._has_rows)  # This raises, and names the cause.
        self._failures = {failure.run: failure for failure in self.folder.failures()}

    def register(self, group: Group) -> None:
        """Record a group's configuration. Raises InputError if its rows are of other code."""
        if (key := group.config_id) in self._registered:
            return
        record = records.config_record(group, self.versions.sides(group))
        if key in self._has_rows:
            self.versions.outdated({key: self.configs[key]})
        elif record != self.configs.get(key):
            self.configs[key] = record
            self._changed.add(self.layout.configs)
        self._registered.add(key)
        if not (agent := group.agent)._built_in():  # It may gain a theorem after it has run.
            facts = theorem.rule_facts(agent, self.versions.of("agent", agent).hashes)
            facts["proven_rates"] = theorem.proven_rates(agent, group.problem, group.episodes)
            for name, value in facts.items():
                self.add_fact(group, name, value)

    def with_rows(self) -> dict[str, dict[str, Any]]:
        """Return the entries of `configs` that have stored rows."""
        return {key: config for key, config in self.configs.items() if key in self._has_rows}

    def stored_until(self, group: Group, seed: int) -> int:
        """The run's last stored episode, or 0."""
        return self.reached.get((group.config_id, group.role), {}).get(seed, 0)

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

    def add_fact(self, group: Group, name: str, value: object) -> None:
        """Record a fact about a configuration that its first record did not have."""
        facts = self.configs[group.config_id]["facts"]
        if facts.get(name) != value:
            facts[name] = value
            self._changed.add(self.layout.configs)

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

    def set_plan(self, groups: Iterable[Group]) -> None:
        """Record the runs that `adaq status` is to count, in place of an earlier sweep's."""
        self._planned.clear()
        self._changed.add(self.layout.plan)
        asked = {}
        for group in groups:
            self.add_to_plan(group)
            asked[group.config_id] = group
        self._planned = records.with_extensions(self._planned, self.configs, self.reached)
        for config in (self.configs[key] for key in self._planned.keys() - asked.keys()):
            base = asked[config["extension"]["of"]["config"]]
            self.register(replace(base, episodes=config["episodes"]))
        with self.layout.writing():
            self._write_records()
            record_labels(self.layout, self._plan)

    def add_to_plan(self, group: Group, extending: Group | None = None) -> None:
        """Count a group's runs among those that are asked for.

        If they are `extending` a group, they stay in the plan for as long as that group does.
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

    # Users' code and its inputs

    def take_reads(self, pickled: bytes) -> None:
        """Store a worker's list of reads. Raises InputError if earlier runs read other data."""
        if hash(pickled) in self._reads_taken:
            return
        self._reads_taken.add(hash(pickled))
        changed = self.versions.take(pickle.loads(pickled))
        if self.versions.changed or self.files.lacks_modules:
            with self.layout.writing():
                self.files.update()
                self._write_records()  # Before any state that depends on these reads is saved.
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
        self.recorded = RecordedRuns(self.folder, self.versions.functions(), self.redo)
        self._set_aside([run for run in self._runs() if run[0] in configs], "an edit has outdated")
        for group in self._plan.groups:
            for seed in group.seeds if group.config_id in configs else ():
                self.drop_state(group, seed)

    def begin(self) -> None:
        """Make the sweep the folder's latest. Call it once the sweep has passed its checks."""
        if not self.files.begun:
            with self.layout.writing():
                for kind, old in self.recorded.make_current().items():
                    how = self.versions.change(self.versions.codes["function", (kind, "")], old)
                    self._note(f"{kind} {how}. Its old values are kept, but no longer shown.")
                self.files.begin()

    # Rows and saved states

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
                self.drop_state(group, seed)
            return
        last = int(np.frombuffer(rows[-TALLY.itemsize :], TALLY)["episode"][0])
        config = group.config_id
        self.reached.setdefault((config, group.role), {})[seed] = last
        self._has_rows.add(config)
        self._parts.add(tables.NewRows(group.run_id(seed), config, group.role, seed, rows, seconds))
        if last == group.episodes:
            self.drop_state(group, seed)

    def state_file(self, group: Group, seed: int) -> Path:
        return self.layout.state(group.role, group.run_id(seed))

    def save_state(self, group: Group, seed: int, state: bytes) -> None:
        """Keep the state of an unfinished run."""
        with self.layout.writing():
            self.layout.write(path := self.state_file(group, seed), state)
        self._states.add(path)
        self._spent_states.discard(path)

    def drop_state(self, group: Group, seed: int) -> None:
        """Remove a saved state at the next flush, after the rows that replace it are on disk."""
        if self._states:
            self._spent_states |= self._states & {self.state_file(group, seed)}

    def _drop_finished_states(self) -> None:
        """Drop the states that a killed driver left, except those of replays for `record`."""
        replays = self.lacking(self._plan.groups) if self._plan.record else []
        wanted = {self.state_file(group, seed) for group in replays for seed in group.seeds}
        unwanted = {path.stem: path for path in self._states - wanted}
        for key, role, seed in records.stored_runs(self.reached):
            path = unwanted.get(f"{role}-{run_id(key, seed)}")
            if path and self.reached[key, role][seed] == self.configs[key]["episodes"]:
                self._spent_states.add(path)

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
        self.recorded = RecordedRuns(self.folder, self.recorded.versions, self.redo)
        self.final_states.tidy()
        with self.layout.writing():
            self.files.update()
        self._note(f"Set aside in {place}: {plural(len(runs), 'run')} that {why}.")

    # Flushing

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
            while self._spent_states:
                self._states.remove(path := self._spent_states.pop())
                path.unlink(missing_ok=True)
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

"""Keeps a folder's JSON records up to date: configurations, facts, failures and the plan."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweeps.plan import Group, Plan
from sweeps.store import records
from sweeps.store.code import CodeVersions, entry_of
from sweeps.store.folder import Folder
from sweeps.store.records import SIDES, Failure
from sweeps.store.sweep_files import record_labels


class RecordWriter:
    """Needs the lock. Changes stay in memory until `_write_records`."""

    def __init__(self, folder: Folder, plan: Plan) -> None:
        self.folder, self.layout, self._plan = folder, folder.layout, plan
        self.configs = folder.config_records()
        self.facts = self.layout.read_json(self.layout.facts)
        self.reached: records.Reached = {}
        self._read_runs()
        self.versions = CodeVersions(plan, self.layout, self.configs, self.with_rows().values())
        self._planned: dict[str, list[list[int]]] = {}
        self._registered: set[str] = set()
        self._changed: set[Path] = set()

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

    def add_told_budget(self, group: Group) -> None:
        """Record that a group's agent has read the budget."""
        self.add_fact(group, "knows_budget", True)

    def add_fact(self, group: Group, name: str, value: object) -> None:
        """Record something that a run has shown of its configuration."""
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
        for group in groups:
            self.add_to_plan(group)
        self._planned = records.with_extensions(self._planned, self.configs, self.reached)
        with self.layout.writing():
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

"""Keeps rows from different versions of a class apart, and maintains `code.json`.

A version is the string that `fingerprint()` returns: a number for a built-in class, and the number
with a hash of the code for a user's. `configs.json` gives the version behind each stored row.
`code.json` holds, for each version of a user's class, the hash of each part (function, class or
constant) and what the checks found.

Throughout, `what` is one of the two sides of a configuration: "problem" or "agent".
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from adaq import Agent, InputError, Problem
from adaq.checks.repeats import Findings
from adaq.code.versions import Version
from sweeps.plan import CodeName, Group, code_name
from sweeps.store.layout import FolderPaths
from sweeps.store.records import SIDES, problem_key

_MOST_NAMED = 6
REDO_ADVICE = (
    "Add --redo (in Python, redo=True) to set the old results aside and run them again, "
    "or choose a new folder with --out"
)


class VersionedClass:
    """A problem's or an agent's class, with the version that it had when the sweep began."""

    def __init__(self, what: str, model: Problem | Agent) -> None:
        self.what, self.model, self.name = what, model, code_name(model)
        self.version, self.hashes = model.fingerprint(), model._version()
        self.is_users = bool(self.hashes.parts)

    @cached_property
    def old_version(self) -> str:
        """The version as adaq 0.1 computed it."""
        return self.model._old_fingerprint()


class CodeVersions:
    """The classes of a sweep, and the entries of `code.json`. The `Writer` saves the entries."""

    def __init__(self, groups: Iterable[Group], layout: FolderPaths) -> None:
        self._shown = layout.shown
        self.entries = layout.read_json(layout.code)
        self.changed = False
        """Whether `entries` has changed since it was last saved."""
        self.classes: dict[tuple[str, CodeName], VersionedClass] = {}
        for group in groups:
            self.of_group(group)

    def of(self, what: str, model: Problem | Agent) -> VersionedClass:
        """Return an object's class, whose version is computed on first sight only."""
        key = what, code_name(model)
        if key not in self.classes or type(self.classes[key].model) is not type(model):
            self.classes[key] = VersionedClass(what, model)
        return self.classes[key]

    def of_group(self, group: Group) -> list[VersionedClass]:
        """Return the classes of a group's problem and agent."""
        return [self.of(what, getattr(group, what)) for what in SIDES]

    def stored_in(self, config: Mapping[str, Any]) -> dict[str, VersionedClass]:
        """Return the sweep's class for each side of a stored configuration that has one."""
        keys = [(what, stored_name(config[what])) for what in SIDES]
        return {key[0]: self.classes[key] for key in keys if key in self.classes}

    def record(self, what: str, model: Problem | Agent) -> dict[str, Any]:
        """Describe a problem or an agent as `configs.json` does."""
        version = self.of(what, model).version
        return {"kind": model.kind, "parameters": model.parameters(), "version": version}

    def sides(self, group: Group) -> dict[str, Any]:
        """Describe a group's problem and agent."""
        return {what: self.record(what, getattr(group, what)) for what in SIDES}

    def entry(self, code: VersionedClass) -> dict[str, Any]:
        """Return the entry for a user's class, adding it if need be. A built-in class has none."""
        key = entry_key(code.what, code.name, code.version)
        if code.is_users and key not in self.entries:
            self.entries[key] = {"parts": dict(code.hashes.parts), "python": code.hashes.python}
            self.changed = True
        entry: dict[str, Any] = self.entries.get(key, {})
        return entry

    def add_findings(self, what: str, model: Problem | Agent, found: Findings) -> None:
        """Record what the checks found. Warnings hold for the class, whatever its parameters."""
        entry = self.entry(self.of(what, model))
        entry["warnings"] = list(dict.fromkeys([*entry.get("warnings", ()), *found.warnings]))
        entry["repeats"] = entry.get("repeats", True) and found.repeats
        if found.disagreement:
            key = problem_key({what: self.record(what, model)})
            entry.setdefault("disagreements", {})[key] = found.disagreement
        self.changed = True

    def add_difference(self, what: str, model: Problem | Agent, text: str) -> bool:
        """Record that a class's compiled code differs from Python, and say whether that is new."""
        entry = self.entry(self.of(what, model))
        new = "difference" not in entry
        entry.setdefault("difference", text)
        self.changed |= new
        return new

    def edited(self, configs: Mapping[str, Any]) -> set[str]:
        """Return the configurations whose rows are certainly of other code than the sweep's."""
        found = set()
        for key, config in configs.items():
            try:
                self.doubtful({key: config})
            except InputError:
                found.add(key)
        return found

    def doubtful(self, configs: Mapping[str, Any]) -> dict[str, list[VersionedClass]]:
        """Compare the sweep's classes with those of configurations that have rows.

        Raises InputError if one has certainly been edited. Otherwise returns, by configuration,
        the classes for which the hashes cannot tell, so that stored runs must be replayed.
        """
        doubts: dict[str, list[VersionedClass]] = {}
        for key, config in configs.items():
            for what, code in self.stored_in(config).items():
                if not self.is_same(code, config[what]["version"]):
                    doubts.setdefault(key, []).append(code)
        return doubts

    def is_same(self, code: VersionedClass, stored: str) -> bool:
        """Whether rows of the version `stored` came from this code. Raises InputError if not.

        False means that only a replay can tell: the hashes were made by another Python or by
        adaq 0.1, or they cover the insides of a library's object.
        """
        if stored == code.version:
            return True
        if not code.is_users or stored.partition("-")[0] != str(code.hashes.revision):
            raise self.refusal(code, f"version {stored} then, {code.version} now")
        entry = self.entries.get(entry_key(code.what, code.name, stored))
        if entry is None:
            return stored == code.old_version
        earlier = Version(code.hashes.revision, entry["parts"], entry["python"])
        if edits := code.hashes.edits_since(earlier):
            more = " and more" * (len(edits) > _MOST_NAMED)
            raise self.refusal(code, f"edited: {', '.join(edits[:_MOST_NAMED])}{more}")
        return False

    def refusal(self, code: VersionedClass, how: str) -> InputError:
        """Make the error for a class that has changed since its rows were stored."""
        undo = "undo the edit" if code.is_users else "install the adaq that made them"
        return InputError(
            f"{code.what} {' '.join(filter(None, code.name))} has changed ({how}) since its "
            f"results were stored in {self._shown}, and the two must not be mixed. "
            f"{REDO_ADVICE}, or {undo}"
        )


def stored_name(side: Mapping[str, Any]) -> CodeName:
    """`code_name` for the problem or agent of an entry of `configs.json`."""
    return side["kind"], str(side["parameters"].get("env") or "")


def entry_key(what: str, name: CodeName, version: str) -> str:
    """Names one version of one class in `code.json`."""
    return " ".join(filter(None, [what, *name, version]))


def entry_of(what: str, config: Mapping[str, Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entry for one side of a stored configuration; empty if there is none."""
    key = entry_key(what, stored_name(config[what]), config[what]["version"])
    return dict(entries.get(key, {}))

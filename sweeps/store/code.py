"""Keeps rows from different versions of users' code apart, and maintains `code.json`.

A version is a number for a built-in class. For a user's class or function it is that number and a
hash of the code, as in "1-5f3a". If the same code has had other inputs in this folder, such as
another data file, "+1", "+2" and so on follow. `configs.json` gives the version behind each row.
`code.json` has an entry for each version of a user's code: its hashes, its inputs, and what the
checks found.

Throughout, `what` is "problem", "agent" or "function".
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

from adaq import Agent, InputError, Problem
from adaq.base.text import listed
from adaq.files.ownership import sha256
from adaq.recording.functions import Function
from adaq.usercode.checks.fresh_import import import_afresh
from adaq.usercode.checks.repeats import Findings
from adaq.usercode.source.inputs import UNKNOWN, Inputs, Record
from adaq.usercode.source.reads import Read
from adaq.usercode.source.versions import Version
from sweeps.plan import CodeName, Group, Plan, code_name
from sweeps.store.layout import FolderPaths
from sweeps.store.migrations import unverified_sides
from sweeps.store.records import SIDES, problem_key

_MOST_NAMED = 6
_REDO = (
    "Add --redo (in Python, redo=True) to set the old results aside and run them again, "
    "or choose a new folder with --out"
)


class VersionedCode:
    """A class or a recorded function, as it was when the sweep began."""

    def __init__(self, what: str, model: Problem | Agent | Function) -> None:
        self.what, self.model, self.name = what, model, code_name(model)
        self.hashes, self.homes = model._version(), model._homes()
        self.fingerprint = str(self.hashes) if isinstance(model, Function) else model.fingerprint()
        self.version = self.fingerprint
        self.inputs: Inputs | None = None
        """None for what is built in."""

    @property
    def key(self) -> str:
        return entry_key(self.what, self.name, self.version)

    @property
    def title(self) -> str:
        return entry_key(self.what, self.name, "")


class CodeVersions:
    """The code of a sweep, and the entries of `code.json`. The `Writer` saves the entries.

    `stored` has the configurations with rows, and `configs` has all.
    """

    def __init__(
        self, plan: Plan, layout: FolderPaths, configs: Mapping[str, Any], stored: Iterable[Any]
    ) -> None:
        self._layout, self._recorded = layout, plan.record if plan.is_recording else ()
        self.entries = layout.read_json(layout.code)
        self.changed = False
        """Whether `entries` has changed since it was last saved."""
        self._in_use = set(keys_in_use(layout, stored))
        self._unverified = {key_of(w, c) for c in configs.values() for w in unverified_sides(c)}
        self.codes: dict[tuple[str, CodeName], VersionedCode] = {}
        models = [(what, getattr(group, what)) for group in plan.groups for what in SIDES]
        models += [("function", each) for each in plan.record]
        for what, model in {(w, type(m), code_name(m)): (w, m) for w, m in models}.values():
            code = VersionedCode(what, model)
            if self.codes.setdefault((what, code.name), code).version != code.version:
                raise InputError(f"the sweep has two classes called {model.kind}. Rename one")
        self._kept = [
            path.read_bytes() for path in layout.kept_code.rglob("*.py") if path.is_file()
        ]
        own = [code for code in self.codes.values() if code.hashes.parts]
        homes = [home for code in own for home in code.homes]
        self._reads = import_afresh([code.hashes for code in own], homes) if own else set()
        self.needs_checks = False
        """Whether the workers must try the code before it can be compared with the stored runs."""
        self.choose_versions()

    def own(self) -> list[tuple[VersionedCode, Inputs]]:
        """Return the user's own classes and functions."""
        return [(code, code.inputs) for code in self.codes.values() if code.inputs]

    def of(self, what: str, model: Problem | Agent | Function) -> VersionedCode:
        """Return an object's code, whose version is computed on first sight only."""
        if (key := (what, code_name(model))) not in self.codes:
            self._choose(self.codes.setdefault(key, VersionedCode(what, model)))
        return self.codes[key]

    def functions(self) -> dict[str, str]:
        """Return the version of each function that the runs are to record, by its kind."""
        return {each.kind: self.of("function", each).version for each in self._recorded}

    def record(self, what: str, model: Problem | Agent) -> dict[str, Any]:
        """Describe a problem or an agent as `configs.json` does."""
        version = self.of(what, model).version
        return {"kind": model.kind, "parameters": model.parameters(), "version": version}

    def sides(self, group: Group) -> dict[str, Any]:
        """Describe a group's problem and agent."""
        return {what: self.record(what, getattr(group, what)) for what in SIDES}

    def entry(self, code: VersionedCode) -> dict[str, Any]:
        """Return the entry for a user's code. What is built in has an empty one."""
        entry: dict[str, Any] = self.entries.get(code.key, {})
        return entry

    def choose_versions(self) -> None:
        """Give each class and function the stored version that still fits it, or a new one."""
        for code in self.codes.values():
            self._choose(code)

    def _choose(self, code: VersionedCode) -> None:
        if not code.hashes.parts:
            return
        keys = [*sorted(self._in_use), *reversed(self.entries)]
        stored = (key.rpartition(" ")[2] for key in keys if key.rpartition(" ")[0] == code.title)
        fitting = next((version for version in stored if not self.change(code, version)), None)
        names = (f"{code.fingerprint}+{n}".removesuffix("+0") for n in count())
        unused = (name for name in names if entry_key(code.what, code.name, name) not in keys)
        code.version = fitting or next(unused)
        code.inputs = Inputs(code.hashes, code.homes, self._record(code.key) if fitting else None)
        # Earlier runs may have imported modules that this sweep's runs will not.
        is_first = fitting and "inputs" not in self.entry(code)
        earlier = (n for n in code.inputs.sources if (self._layout.kept_code / n).exists())
        modules = self.entry(code).get("modules", earlier if code.inputs.record.incomplete else ())
        code.inputs.imported |= code.inputs.sources.keys() & modules
        self.needs_checks |= bool(is_first or code.inputs.record.elsewhere)
        new = {"parts": dict(code.hashes.parts), "python": code.hashes.python}
        self.entries[code.key] = new | self.entry(code)
        if code.key not in self._in_use or is_first:
            code.inputs.record.libraries = code.inputs.libraries()
        self._take(code, code.inputs)

    def _record(self, key: str) -> Record:
        return record_of(self.entries.get(key, {}))

    def take(self, reads: Iterable[Read]) -> list[str]:
        """Record what the workers have read. Return the files that differ from the record."""
        self._reads.update(reads)
        return sorted({name for code, inputs in self.own() for name in self._take(code, inputs)})

    def _take(self, code: VersionedCode, inputs: Inputs) -> list[str]:
        conflicts = inputs.take(self._reads, self._kept)
        self._store_inputs(code, inputs)
        return conflicts

    def _store_inputs(self, code: VersionedCode, inputs: Inputs) -> None:
        if (record := asdict(inputs.record)) != self.entry(code).get("inputs"):
            self.entry(code)["inputs"], self.changed = record, True

    def add_unknown_files(self, names: Iterable[str]) -> None:
        """Record the data files that an earlier adaq saw being read, if no reader of any is known.

        In that case the checks ended before the read, so any class that it ran may be the reader.
        """
        if not any(record_of(entry).files for entry in self.entries.values()):
            for code, inputs in self.own():
                if inputs.record.incomplete:
                    inputs.record.files |= dict.fromkeys(names, UNKNOWN)
                    self._store_inputs(code, inputs)

    def add_findings(self, what: str, model: Problem | Agent, found: Findings) -> None:
        """Record what the checks found. Warnings hold for the class, whatever its parameters."""
        entry = self.entry(self.of(what, model))
        entry["warnings"] = list(dict.fromkeys([*entry.get("warnings", ()), *found.warnings]))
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

    def outdated(self, stored: Mapping[str, Any], redo: bool = False) -> set[str]:
        """Return the configurations whose rows are of other code. Without `redo`, refuse them."""
        found = set()
        for key, config in stored.items():
            for what in SIDES:
                code = self.codes.get((what, stored_name(config[what])))
                if code and code.version != config[what]["version"]:
                    found.add(key)
                    if not redo:
                        how = self.change(code, config[what]["version"]) or "has changed"
                        raise InputError(
                            f"{code.title} {how}, so its results in {self._layout.shown} must not "
                            f"be mixed with new ones. {_REDO}"
                        )
        return found

    def change(self, code: VersionedCode, version: str) -> str | None:
        """Say how the code differs from a stored version. Return None if it does not."""
        key = entry_key(code.what, code.name, version)
        is_edited = version.partition("+")[0] != code.fingerprint
        if is_edited and not (code.hashes.parts and version.startswith(f"{code.hashes.revision}-")):
            return f"has changed (version {version} then, {code.fingerprint} now)"
        if key in self._unverified:
            return "was run by adaq 0.1 or 0.2, which compiled some classes wrongly"
        entry, record = self.entries.get(key, {}), self._record(key)
        if is_edited and (edit := _edit(code, entry)):
            return edit
        if record.incomplete and getattr(code.model, "_may_leave_its_cell", False):
            return "has its own `act`, whose sample an earlier adaq could give to the wrong cell"
        changed = Inputs(code.hashes, code.homes, record).changed
        if unknown := [name for name in changed if record.files.get(name) == UNKNOWN]:
            return f"reads {_some(unknown)}, which may have changed: the old content is unknown"
        return f"depends on {_some(changed)}, which is no longer the same" if changed else None

    def library_notes(self) -> list[str]:
        """Name the libraries that stored runs used in another version."""
        return [
            f"{code.model.kind} imports {name}, which was {then} for the stored runs and is "
            f"{now} now. Its results may differ."
            for code, inputs in self.own()
            for name, now in inputs.libraries().items()
            if (then := inputs.record.libraries.get(name, now)) != now
        ]


def _edit(code: VersionedCode, entry: Mapping[str, Any]) -> str | None:
    """Say how the hashes of some code differ from those of an entry."""
    then = Version(code.hashes.revision, entry.get("parts", {}), entry.get("python"))
    if edits := code.hashes.edits_since(then):
        return f"has changed (edited: {_some(edits)})"
    if then.python and code.hashes.python not in (None, then.python):
        return f"was run under Python {then.python}, and a notebook's code cannot be compared"
    names = sorted({name for name, _ in code.hashes.parts.items() ^ then.parts.items()})
    if entry.get("modules") and not code.hashes.parts.keys() & names:
        # `code/` lacks the modules that no run imported, and the hashes there lack their parts.
        sources = Inputs(code.hashes, code.homes, record_of(entry)).sources
        if entry["modules"].items() <= {(k, sha256(v.content)) for k, v in sources.items()}:
            return None
    return f"has changed (edited: {_some(names)})" if then.parts else "has changed"


def _some(names: list[str]) -> str:
    shown = [str(Path(name)) for name in names[:_MOST_NAMED]]
    return listed([*shown, "more"] if len(names) > _MOST_NAMED else shown)


def record_of(entry: Mapping[str, Any]) -> Record:
    """Return a copy of an entry's inputs. adaq 0.3 and earlier stored none."""
    return Record(**asdict(Record(**entry.get("inputs", {"incomplete": True}))))


def keys_in_use(layout: FolderPaths, configs: Iterable[Mapping[str, Any]]) -> list[str]:
    """Name the versions behind these configurations, and behind the values that are recorded."""
    functions = layout.read_json(layout.functions).items()
    keys = [key_of(what, config) for config in configs for what in SIDES]
    return list(dict.fromkeys([*keys, *(entry_key("function", (k, ""), v) for k, v in functions)]))


def stored_name(side: Mapping[str, Any]) -> CodeName:
    """`code_name` for the problem or agent of an entry of `configs.json`."""
    return side["kind"], str(side["parameters"].get("env") or "")


def entry_key(what: str, name: CodeName, version: str) -> str:
    """Name one version of one class or function in `code.json`."""
    return " ".join(filter(None, [what, *name, version]))


def key_of(what: str, config: Mapping[str, Any]) -> str:
    """`entry_key` for one side of a stored configuration."""
    return entry_key(what, stored_name(config[what]), config[what]["version"])


def entry_of(what: str, config: Mapping[str, Any], entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entry for one side of a stored configuration; empty if there is none."""
    return dict(entries.get(key_of(what, config), {}))

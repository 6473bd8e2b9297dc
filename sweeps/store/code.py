"""`code.json`: what is known of each version of a user's code, and whether it is the stored one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from adaq import InputError
from adaq.custom.code.versions import Version
from sweeps.plan import CodeName, Group, code_name

if TYPE_CHECKING:
    import adaq
    from sweeps.store.layout import Layout

SIDES = ("problem", "agent")
_MOST_NAMED = 6


class Code:
    """A problem's or an agent's class, with the version that it had when the sweep began."""

    def __init__(self, model: adaq.Problem | adaq.Agent) -> None:
        self.model, self.name = model, code_name(model)
        self.version, self.fingerprint = model._version(), model.fingerprint()

    @cached_property
    def old_fingerprint(self) -> str:
        return self.model._old_fingerprint()

    @property
    def title(self) -> str:
        return " ".join(filter(None, self.name))

    def record(self) -> dict[str, Any]:
        """The entry of `code.json`, before the checks add to it."""
        return {"parts": dict(self.version.parts), "python": self.version.python}

    def is_stored(self, what: str, stored: str, entries: Mapping[str, Any], where: Layout) -> bool:
        """Whether rows of the version `stored` came from this code. Raises InputError if not.

        False means that only a replay can tell: the hashes are another Python's or adaq 0.1's, or
        they cover the insides of a library's object.
        """
        if stored == self.fingerprint:
            return True
        revision, _, _ = stored.partition("-")
        if not self.version.parts or revision != str(self.version.revision):
            raise self.refusal(what, f"version {stored} then, {self.fingerprint} now", where)
        entry = entries.get(entry_key(what, self.name, stored))
        if entry is None:
            return stored == self.old_fingerprint
        earlier = Version(self.version.revision, entry["parts"], entry["python"])
        if edits := self.version.edits_since(earlier):
            more = " and more" * (len(edits) > _MOST_NAMED)
            raise self.refusal(what, f"edited: {', '.join(edits[:_MOST_NAMED])}{more}", where)
        return False

    def refusal(self, what: str, how: str, where: Layout) -> InputError:
        """The error for code that is not that of its stored rows."""
        undo = "undo the edit" if self.version.parts else "install the adaq that made them"
        return InputError(
            f"{what} {self.title} has changed ({how}) since its results were stored in "
            f"{where.shown}, and the two must not be mixed. "
            f"Choose a new folder with --out, or {undo}"
        )


class Codes(dict[tuple[str, CodeName], Code]):
    """The classes of a sweep, by side and name."""

    def __init__(self, groups: Iterable[Group]) -> None:
        for group in groups:
            for what in SIDES:
                self.of(what, getattr(group, what))

    def of(self, what: str, model: adaq.Problem | adaq.Agent) -> Code:
        key = what, code_name(model)
        if key not in self or type(self[key].model) is not type(model):
            self[key] = Code(model)
        return self[key]

    def stored_in(self, what: str, config: Mapping[str, Any]) -> Code | None:
        """The present code of one side of a stored configuration, if the sweep has it."""
        return self.get((what, stored_name(config[what])))

    def doubtful(self, configs: Mapping[str, Any], layout: Layout) -> dict[str, list[str]]:
        """Compare with configurations that have rows. Raises InputError after an edit.

        Return the sides of each configuration that only a replay can vouch for.
        """
        entries = layout.read_json(layout.code)
        doubts: dict[str, list[str]] = {}
        for key, config in configs.items():
            for what in SIDES:
                code = self.stored_in(what, config)
                if code and not code.is_stored(what, config[what]["version"], entries, layout):
                    doubts.setdefault(key, []).append(what)
        return doubts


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

"""Chooses the stored runs that a sweep plays again, and packs their present code."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import adaq
from sweeps.execution.messages import Encoded
from sweeps.execution.shipping import Shipper
from sweeps.plan import Group, rebuilt
from sweeps.store import Writer
from sweeps.store.code import VersionedClass, stored_name
from sweeps.store.folder import lacking
from sweeps.store.records import unverified_sides
from sweeps.trial_runs import spread


class ReplayChoice:
    """Configurations are given by their keys in the folder's `configs`."""

    def __init__(self, store: Writer, shipper: Shipper, groups: Sequence[Group]) -> None:
        self._store, self._shipper, self._groups = store, shipper, groups
        self._versions = store.versions
        self.unverified = [
            key
            for key, config in store.configs.items()
            if unverified_sides(config) and all(self.packed(key))
        ]
        """Those with users' classes from adaq 0.1 or 0.2, which compiled some classes wrongly."""

    def in_doubt(self, code: VersionedClass) -> list[str]:
        """Choose configurations to replay in full, for a class whose version is in doubt."""
        doubts = self._store.doubts
        return spread([key for key in doubts if code in doubts[key] and all(self.packed(key))])

    def added_to(self) -> list[str]:
        """Choose stored configurations to replay, for the users' classes that get new runs.

        A configuration that gains seeds is itself replayed. A new configuration has no rows to
        replay, yet its results will be compared with stored ones. So stored configurations of the
        same class stand in for it: those with the same parameters if there are any, and otherwise
        the first.
        """
        store = self._store
        stored = store.with_rows()
        chosen: dict[str, None] = {}
        uncovered: dict[tuple[str, Hashable], set[str]] = defaultdict(set)
        growing = [] if store.redo else lacking(self._groups, store.reached)
        for group in growing or self._groups:
            for code in self._versions.of_group(group):
                if code.is_users and group.config_id in stored:
                    chosen[group.config_id] = None
                elif code.is_users:
                    setting = repr(getattr(group, code.what).parameters())
                    uncovered[code.what, code.name].add(setting)
        for (what, name), wanted in uncovered.items():
            keys = {repr(stored[k][what]["parameters"]): k for k in self._stored_with(what, name)}
            same = [key for setting, key in keys.items() if setting in wanted]
            chosen |= dict.fromkeys(spread(same) or list(keys.values())[:1])
        return list(chosen)

    def only_begun(self) -> Iterator[tuple[Group, int, str]]:
        """Yield one saved state of each configuration with users' code that has no rows yet.

        Of an unverified configuration, yield all.
        """
        store = self._store
        for group in self._groups:
            own = any(code.is_users for code in self._versions.of_group(group))
            every = group.config_id in self.unverified
            if every or (own and (group.config_id, group.role) not in store.reached):
                for seed, path in list(store.states_of(group).items())[: None if every else 1]:
                    yield group, seed, str(path)

    def packed(self, key: str) -> list[Encoded | None]:
        """Pack a stored configuration's problem and agent, built from the present code.

        Either is None if its class is neither in the sweep nor built in and unchanged.
        """
        config = self._store.configs[key]

        def packed(what: str, built_in: Mapping[str, Any]) -> Encoded | None:
            side = config[what]
            if code := self._versions.stored_in(config).get(what):
                return self._shipper.pack(code.model, side["parameters"])
            model = rebuilt(built_in, {"kind": side["kind"], **side["parameters"]}, side["version"])
            return model and self._shipper.pack(model)

        return [packed("problem", adaq.problems()), packed("agent", adaq.agents())]

    def _stored_with(self, what: str, name: Hashable) -> Iterator[str]:
        """Yield the configurations of one class that have rows and can be replayed."""
        for key, config in self._store.with_rows().items():
            if stored_name(config[what]) == name and all(self.packed(key)):
                yield key

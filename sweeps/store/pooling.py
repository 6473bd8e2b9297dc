"""Reads several results folders as one. Runs of different code or data stay apart."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adaq.base.text import listed
from adaq.usercode.source.inputs import UNKNOWN, Record
from sweeps.plan import id_hash
from sweeps.store.code import entry_key, record_of
from sweeps.store.folder import Folder
from sweeps.store.recorded import read_recorded
from sweeps.store.records import SIDES, StoredConfig
from sweeps.store.sweep_files import data_files

_RUN = ["config", "seed"]


class Pooled(NamedTuple):
    curves: pd.DataFrame
    configs: dict[str, StoredConfig]
    recorded: pd.DataFrame | None
    ids: set[str]
    """The ids that `configs` have in their own folders."""
    notes: Sequence[str] = ()
    """What differs between the folders."""


def pooled(folders: Sequence[Folder]) -> Pooled:
    """Return what the folders hold of evaluation runs. A run that two hold counts once."""
    # Read the rows first. A running sweep only adds configurations, so each row will find its own.
    read = [(f, read_recorded(f), f.curves(), f.configs()) for f in folders]
    ids = {key for *_, stored in read for key in stored}
    if len(read) == 1:
        return Pooled(*read[0][2:], read[0][1], ids)
    curves, configs, values = read[0][2].iloc[:0], dict[str, StoredConfig](), []
    versions = _Versions()
    for folder, recorded, rows, stored in read:
        origin = folder.layout.shown
        stored = versions.of_configs(folder, stored)
        if changed := set(_changed_classes(curves, _keyed(rows, stored), _by_code(stored))):
            stored = {key: _set_apart(config, changed, origin) for key, config in stored.items()}
            versions.notes += [
                f"The same run of {name} has other rows in {origin}, so its runs are not pooled."
                for name in sorted(f"{what} {kind}" for what, kind in changed)
            ]
        rows = pd.concat([curves, _keyed(rows, stored)], ignore_index=True)
        curves = rows.drop_duplicates([*_RUN, "episode"])
        if recorded is not None:
            shared = recorded["function"].map(versions.of_functions(folder))
            values.append(_keyed(recorded, stored).assign(origin=origin, version=shared))
        for key, config in _by_code(stored).items():
            config = replace(config, facts={**config.facts, "origin": origin})
            configs[key] = _joined(configs[key], config) if key in configs else config
    seeds = curves.groupby("config")["seed"].agg(set) if len(curves) else pd.Series()
    configs = {key: _settled(c, seeds.get(key, set())) for key, c in configs.items()}
    all_values = pd.concat(values, ignore_index=True) if values else None
    return Pooled(curves, configs, all_values, ids, list(dict.fromkeys(versions.notes)))


class _Variant(NamedTuple):
    """One class or function, with one version of its code and of its inputs."""

    version: str
    origin: str
    parts: Mapping[str, str]
    inputs: Record


class _Versions:
    """Gives code one version in all folders in which both it and its inputs are the same."""

    def __init__(self) -> None:
        self._known: dict[str, list[_Variant]] = defaultdict(list)
        self.notes: list[str] = []

    def of_configs(
        self, folder: Folder, stored: Mapping[str, StoredConfig]
    ) -> dict[str, StoredConfig]:
        entries, shared, result = folder.layout.read_json(folder.layout.code), {}, {}
        for key, config in stored.items():
            facts = dict(config.facts)
            for what in SIDES:
                side, fact = getattr(config, what), f"{what}_version"
                code = entry_key(what, (side["kind"], str(side.get("env") or "")), ""), facts[fact]
                if code not in shared:
                    shared[code] = self._shared(*code, folder, entries)
                facts[fact] = shared[code]
            result[key] = replace(config, facts=facts)
        return result

    def of_functions(self, folder: Folder) -> dict[str, str]:
        entries = folder.layout.read_json(folder.layout.code)
        versions = folder.layout.read_json(folder.layout.functions).items()
        return {k: self._shared(f"function {k}", v, folder, entries) for k, v in versions}

    def _shared(self, title: str, version: str, folder: Folder, entries: Mapping[str, Any]) -> str:
        entry, origin = entries.get(f"{title} {version.split()[0]}", {}), folder.layout.shown
        inputs = record_of(entry) if "-" in version else Record()  # Built-in code has no hash.
        if "inputs" not in entry and inputs.incomplete:
            inputs.files = dict.fromkeys(data_files(folder.about), UNKNOWN)
        new, apart = _Variant(version, origin, entry.get("parts", {}), inputs), []
        for old in self._known[title]:
            if names := _differences(old, new):
                apart.append(
                    f"{title} differs in {old.origin} and {origin} ({listed(names[:6])}), so "
                    "those runs are not pooled."
                )
                continue
            self.notes += [
                f"{title} imports {name} {then} in {old.origin}, and {now} in {origin}."
                for name, now in inputs.libraries.items()
                if (then := old.inputs.libraries.get(name, now)) != now
            ]
            old.inputs.files.update(inputs.files)
            old.inputs.parts.update(inputs.parts)
            return old.version
        self.notes += apart
        if any(old.version == version for old in self._known[title]):
            new = new._replace(version=f"{version} in {origin}")
        self._known[title].append(new)
        return new.version


def _differences(old: _Variant, new: _Variant) -> list[str]:
    """Name the code and the files that differ, or may differ, between two variants."""
    if len({re.sub(r"\+\d+| in .*", "", each.version) for each in (old, new)}) > 1:
        return sorted({name for name, _ in old.parts.items() ^ new.parts.items()}) or [
            "its version"
        ]
    a, b = old.inputs, new.inputs
    names = {name for name, _ in a.parts.items() ^ b.parts.items()}
    if a.calls != b.calls or a.incomplete or b.incomplete:  # Each may have run a part of the code.
        names &= a.parts.keys() & b.parts.keys()
    for one, other in ((a, b), (b, a)):
        for name, digest in one.files.items():
            # A colleague may keep the same file in another place.
            namesakes = [h for n, h in other.files.items() if Path(n).name == Path(name).name]
            theirs = [other.files[name]] if name in other.files else namesakes
            if digest == UNKNOWN or ((theirs or other.incomplete) and digest not in theirs):
                names.add(str(Path(name)))
    return sorted(names)


def _key(key: str, config: StoredConfig) -> str:
    """Extend a configuration's id by the versions of its code."""
    return id_hash(repr([key, *(config.facts[f"{what}_version"] for what in SIDES)]))


def _by_code(stored: Mapping[str, StoredConfig]) -> dict[str, StoredConfig]:
    return {_key(key, config): config for key, config in stored.items()}


def _keyed(rows: pd.DataFrame, stored: Mapping[str, StoredConfig]) -> pd.DataFrame:
    keys = {key: _key(key, config) for key, config in stored.items()}
    return rows.assign(config=rows["config"].map(keys).astype(str))


def _changed_classes(
    earlier: pd.DataFrame, rows: pd.DataFrame, configs: Mapping[str, StoredConfig]
) -> Iterator[tuple[str, str]]:
    """Yield the side and kind of each class that gives one run two results.

    Its versions agree, so the cause is one that adaq does not see, such as an environment variable.
    """
    first, second = (frame.drop_duplicates(_RUN, keep="last") for frame in (earlier, rows))
    both = first.merge(second, on=[*_RUN, "episode"])
    same = np.isclose(both["reward_x"], both["reward_y"], rtol=1e-9, equal_nan=True)
    same &= np.isclose(both["regret_x"], both["regret_y"], rtol=1e-9, equal_nan=True)
    for key in both["config"][~same].unique():
        sides = [(what, getattr(configs[key], what)["kind"]) for what in SIDES]
        yield from [(what, kind) for what, kind in sides if ":" in kind or kind == "gym"] or sides


def _set_apart(config: StoredConfig, changed: set[tuple[str, str]], origin: str) -> StoredConfig:
    facts = dict(config.facts)
    for what in SIDES:
        if (what, getattr(config, what)["kind"]) in changed:
            facts[f"{what}_version"] += f" in {origin}"
    return replace(config, facts=facts)


def _joined(first: StoredConfig, second: StoredConfig) -> StoredConfig:
    """Join what two folders know of one configuration. A warning in either holds for both."""
    a, b = first.facts, second.facts
    facts: dict[str, Any] = b | a
    facts["knows_budget"] = a.get("knows_budget") or b.get("knows_budget")
    facts["warnings"] = list(dict.fromkeys([*a.get("warnings", ()), *b.get("warnings", ())]))
    facts["failures"] = b.get("failures", {}) | a.get("failures", {})
    facts.pop("planned_seeds", None)
    return replace(first, facts=facts)


def _settled(config: StoredConfig, seeds: set[int]) -> StoredConfig:
    """Forget the failures of runs that another folder has finished."""
    failures = sorted(config.facts.get("failures", {}).items())
    left = {seed: cause for seed, cause in failures if seed not in seeds}
    return replace(config, facts={**config.facts, "failures": left})

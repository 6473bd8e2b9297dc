"""Reads several results folders as one. Runs of different code stay apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sweeps.plan import id_hash
from sweeps.store.folder import Folder
from sweeps.store.recorded import read_recorded
from sweeps.store.records import SIDES, StoredConfig

_RUN = ["config", "seed"]


class Pooled(NamedTuple):
    curves: pd.DataFrame
    configs: dict[str, StoredConfig]
    recorded: pd.DataFrame | None


def pooled(folders: Sequence[Folder]) -> Pooled:
    """Return what the folders hold of evaluation runs. A run that two hold counts once."""
    # Read the rows first. A running sweep only adds configurations, so each row will find its own.
    read = [(f.layout.shown, read_recorded(f), f.curves(), f.configs()) for f in folders]
    if len(read) == 1:
        return Pooled(*read[0][2:], read[0][1])
    curves, configs, values = read[0][2].iloc[:0], dict[str, StoredConfig](), []
    for origin, recorded, rows, stored in read:
        if changed := set(_changed_classes(curves, _keyed(rows, stored), _by_code(stored))):
            stored = {key: _set_apart(config, changed, origin) for key, config in stored.items()}
        rows = pd.concat([curves, _keyed(rows, stored)], ignore_index=True)
        curves = rows.drop_duplicates([*_RUN, "episode"])
        if recorded is not None:
            values.append(_keyed(recorded, stored).assign(origin=origin))
        for key, config in _by_code(stored).items():
            config = replace(config, facts={**config.facts, "origin": origin})
            configs[key] = _joined(configs[key], config) if key in configs else config
    seeds = curves.groupby("config")["seed"].agg(set) if len(curves) else pd.Series()
    configs = {key: _settled(c, seeds.get(key, set())) for key, c in configs.items()}
    return Pooled(curves, configs, pd.concat(values, ignore_index=True) if values else None)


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

    Its versions agree, so the cause is one that no hash sees, such as a data file.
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
    """Join what two folders know of one configuration. A doubt in either one holds for both."""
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

"""What a sweep asks for: groups of runs, and the ids that name them in a results folder.

A configuration is a problem, an agent and a budget of episodes. A run is a configuration with one
seed. A run's role says what it is for: evaluation gives the reported results, tuning scores a trial
of a search, and validation checks the search's winner.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import adaq
    from adaq.recording.functions import Function

PathLike = str | os.PathLike[str]
SweepLike = PathLike | Mapping[str, Any]
"""A sweep file, the name of a built-in sweep, or a dict with a file's keys."""
Role = Literal["evaluation", "tuning", "validation"]

CodeName = tuple[str, str]
"""A kind, and its Gymnasium environment if it has one."""

MANIFEST, SWEEP_COPY, TUNED_SWEEP, KEPT_CODE = "adaq.json", "sweep.toml", "tuned.toml", "code"
"""The names in a results folder that reading a sweep file needs to know."""

SEEDS_PER_ROLE = 2**48
FIRST_SEED: Mapping[Role, int] = {
    "evaluation": 0,
    "tuning": SEEDS_PER_ROLE,
    "validation": 2 * SEEDS_PER_ROLE,
}
"""Each role has seeds of its own, so a parameter is never scored on the runs that chose it."""


@dataclass(frozen=True)
class Group:
    """The runs of one problem, agent and budget. They differ only in their seed."""

    problem: adaq.Problem
    agent: adaq.Agent
    episodes: int
    seeds: Sequence[int]
    role: Role = "evaluation"

    @cached_property
    def config_id(self) -> str:
        """A hash of the kinds, the parameters and the budget; not of the seeds or the role."""
        sides = (_identity(model.kind, model.parameters()) for model in (self.problem, self.agent))
        identity = [*sides, int(self.episodes)]
        return id_hash(json.dumps(identity, sort_keys=True, separators=(",", ":")))

    def run_id(self, seed: int) -> str:
        """A hash of the configuration and the seed."""
        return run_id(self.config_id, seed)


@dataclass(frozen=True)
class Plan:
    """Every run of a sweep.

    `text` is the sweep file as written, and `folder` is where users' own modules are looked for.
    `labels` has the names that the user gave to problems and agents, by `component_id`.
    `record` has the functions to call at each checkpoint. They are checked and kept even
    without `is_recording`, as in a search that has no use for them. `file` is the text's file.
    Groups of the same configuration and role are merged, so no run is planned twice.
    """

    name: str
    groups: Sequence[Group]
    text: str = ""
    folder: Path | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    record: Sequence[Function] = ()
    file: Path | None = None
    is_recording: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "groups", _merged(self.groups))

    @property
    def runs(self) -> int:
        """The number of runs."""
        return sum(len(group.seeds) for group in self.groups)


def run_id(config_id: str, seed: int) -> str:
    """Hash a configuration and a seed."""
    return id_hash(f"{config_id}/{seed:d}")


def component_id(kind: str, parameters: Mapping[str, Any]) -> str:
    """Hash a problem's or an agent's kind and parameters."""
    return id_hash(json.dumps(_identity(kind, parameters), sort_keys=True))


def describe(model: adaq.Problem | adaq.Agent) -> dict[str, object]:
    """The kind and every parameter, as `--json` prints them."""
    return {"kind": model.kind, **model.parameters()}


def set_parameters(model: adaq.Problem | adaq.Agent) -> dict[str, Any]:
    """Return the parameters that are not None."""
    return {name: value for name, value in model.parameters().items() if value is not None}


def code_name(model: Any) -> CodeName:
    """Name the code that an object runs. Objects that differ only in parameters share the name."""
    env = vars(model).get("env")
    return model.kind, str(env) if env and "env" in type(model).model_fields else ""


def label(model: adaq.Problem | adaq.Agent) -> str:
    """The kind and the parameters that are not at their default, such as `ridge(power=2)`."""
    fields = type(model).model_fields
    changed = [
        f"{name}={_plain(value)}"
        for name, value in model.parameters().items()
        if name not in fields or value != fields[name].default
    ]
    return f"{model.kind}({', '.join(changed)})" if changed else model.kind


def rebuilt(builtins: Mapping[str, Any], stored: Mapping[str, Any], version: object) -> Any:
    """Rebuild an object from what `describe` gave, without running any user's code.

    Returns None unless the kind is built in, accepts the parameters, and still has this version.
    """
    parameters = dict(stored)
    cls = builtins.get(parameters.pop("kind"))
    # A Gymnasium environment's id or options can name a module, which building it would import.
    if cls is None or cls.kind == "gym":
        return None
    try:
        model = cls(**parameters)
    except ValueError:
        return None
    return model if model.fingerprint() == version else None


def _merged(groups: Iterable[Group]) -> tuple[Group, ...]:
    merged: dict[tuple[str, Role], Group] = {}
    for group in groups:
        key = (group.config_id, group.role)
        first = merged.setdefault(key, group)
        if first.seeds != group.seeds:
            merged[key] = replace(first, seeds=tuple(sorted({*first.seeds, *group.seeds})))
    return tuple(merged.values())


def _identity(kind: str, parameters: Mapping[str, Any]) -> tuple[str, dict[str, object]]:
    # Ids name stored runs, so this must never change. Parameters that are None are left out, so
    # a later release can add a parameter whose default is None without changing any old id.
    return kind, {name: _plain(value) for name, value in parameters.items() if value is not None}


def _plain(value: object) -> object:
    """Turn 2.0 into 2, so that an id survives a change of a parameter's type from int to float."""
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def id_hash(text: str, size: int = 8) -> str:
    """Hash text to `size` bytes, in hex. Stored ids are made of it, so it must never change."""
    return blake2b(text.encode(), digest_size=size).hexdigest()

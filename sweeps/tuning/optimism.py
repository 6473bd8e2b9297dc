"""`keep_optimism`: judging whether a trial's runs stay optimistic."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import analysis
from analysis.fitting.optimism import optimism_of
from analysis.runs import Runs
from sweeps.store import StoredConfig

HOPELESS = 2.0
"""A trial whose severity is above this gets no further runs."""
FIRST_SEEDS, MOST_SEEDS = 4, 32
"""Long runs start with a few seeds. The rest are run only if those stay within HOPELESS."""
_FRESH_SEEDS, _ERRORS, _LEAST_FACTOR = 8, 2.5, 2.0


class Judgement(NamedTuple):
    """How close some runs came to losing optimism. A `severity` above 1 means that they lost it.

    The best parameter value lies where optimism begins to fail, so a value that barely keeps it on
    the search's seeds would often lose it on others. `risk` is therefore the severity that a few
    fresh seeds could reach: `severity` plus some standard errors, and at least twice `severity`.
    """

    risk: float
    severity: float


def judge(config: StoredConfig, curves: Sequence[Mapping[str, Any]]) -> Judgement | None:
    """Judge one configuration's curves. Return None if V* or the agent's V is unknown."""
    facts, episodes = analysis.Config(**vars(config)), curves[0]["episode"].astype(float)
    columns = {name: np.array([curve[name] for curve in curves]) for name in curves[0]}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).all()}

    def severity_on(seeds: Any) -> float | None:
        runs = Runs(list(seeds), episodes, {name: each[seeds] for name, each in columns.items()})
        return optimism.severity if (optimism := optimism_of(runs, facts)) else None

    if (severity := severity_on(seeds := np.arange(len(curves)))) is None:
        return None
    # The jackknife gives this sample's variance, and fresh seeds add their own.
    left_out: Any = [severity_on(seeds[seeds != seed]) for seed in seeds if len(seeds) > 1]
    variance = (len(seeds) - 1) * np.var(left_out or 0.0) * (1 + len(seeds) / _FRESH_SEEDS)
    risk = max(_LEAST_FACTOR * severity, severity + _ERRORS * math.sqrt(variance))
    return Judgement(risk, severity)

"""`keep_optimism`: judging whether a trial's runs stay optimistic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import analysis
from analysis.fitting.optimism import optimism_of
from analysis.runs import Runs
from sweeps.store import StoredConfig

# These are severities: see `analysis.fitting.optimism.Optimism`. Above 1, optimism is lost.
SAFE = 0.25
"""The best value lies where optimism begins to fail, so one that barely keeps it on the search's
seeds would often lose it on fresh ones. A winner must stay below this."""
HOPELESS = 2.0
"""A trial that is above this at the tuning budget gets no long runs."""
FIRST_SEEDS, MOST_SEEDS = 4, 32
"""The long runs begin on a few seeds, and go on to the rest only if those are not hopeless."""


def severity_of(config: StoredConfig, curves: Sequence[Mapping[str, Any]]) -> float | None:
    """Judge one configuration's curves. Return None if V* or the agent's V is unknown."""
    columns = {name: np.array([curve[name] for curve in curves]) for name in curves[0]}
    known = {name: values for name, values in columns.items() if np.isfinite(values).all()}
    runs = Runs(list(range(len(curves))), curves[0]["episode"].astype(float), known)
    optimism = optimism_of(runs, analysis.Config(**vars(config)))
    return None if optimism is None else optimism.severity

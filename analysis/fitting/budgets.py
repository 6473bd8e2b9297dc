"""The exponent of an agent or a problem that is told K, from the final regret at several budgets.

Such an agent sets its grid or its bonus from the budget K, and such a problem its gaps. The first
half of a long run is then not a run of half the budget, so one curve's slope is not the exponent.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.fitting.estimator import Estimate, Sample, estimates
from analysis.fitting.logcurve import LogCurve


def fit_budgets(
    finals: Mapping[int, Mapping[Any, float]], log_power: float = 0.0
) -> Estimate | None:
    """Fit final regret against the budget, as a curve of few points.

    `finals` maps each budget to each seed's final regret. Return None with fewer than two budgets
    of positive regret.
    """
    means = {k: float(np.mean(list(seeds.values()))) for k, seeds in finals.items() if seeds}
    budgets = sorted(k for k, mean in means.items() if mean > 0)
    if len(budgets) < 2:
        return None
    # A seed draws the same instance at every budget, so its results make one curve. A missing one
    # is filled with the mean. The others are spread out, so the standard error does not shrink.
    seeds = list(dict.fromkeys(seed for k in budgets for seed in finals[k]))
    values = np.array([[finals[k].get(seed, means[k]) for k in budgets] for seed in seeds])
    mean, present = values.mean(axis=0), np.array([len(finals[k]) for k in budgets])
    values = mean + (values - mean) * len(seeds) / present
    curve = LogCurve.of(np.array(budgets, float), values)
    return replace(estimates([Sample(curve, float(budgets[-1]))], log_power)[0], period=None)

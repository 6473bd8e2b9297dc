"""The exponent of an agent that is told K, from its final regret at several budgets.

Such an agent sets its grid or its bonus from the budget K. The first half of a long run is then not
a run of half the budget, so the slope along one curve is not the exponent.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from adaq.engine.jit import Floats
from analysis.fitting.estimator import BACK, LEAST_MARGIN, ONWARD, WIDEST, Estimate
from analysis.fitting.intervals import half_width, t_quantile

# Budgets more than this many doublings below the largest are left out: they mostly show start-up.
WINDOW = 10
# The budgets must span this many doublings. Over fewer, the slope is distorted by the regret's
# oscillation (see estimator.py), or by the rounding of the agent's grid size.
LEAST_SPAN = 4


def fit_budgets(finals: Mapping[int, Mapping[Any, float]]) -> Estimate | None:
    """Fit a line to log mean final regret against log K.

    `finals` maps each budget to each seed's final regret. The interval covers the noise between
    seeds, the scatter about the line, and the drift: the slope over the upper half of the budgets
    minus that over the lower half. Return None with fewer than two budgets of positive regret.
    """
    means = {k: float(np.mean(list(seeds.values()))) for k, seeds in finals.items() if seeds}
    budgets = sorted(k for k, mean in means.items() if mean > 0)
    if len(budgets) < 2:
        return None
    recent = sum(k * 2**WINDOW >= budgets[-1] for k in budgets)
    budgets = budgets[-max(recent, 3) :]
    count = len(budgets)
    x, y = np.log(np.array(budgets, float)), np.log([means[k] for k in budgets])
    weights = _slope_weights(x)
    exponent = float(weights @ y)

    # A seed draws the same instance at every budget, so its results are correlated. Sum each
    # seed's influence on the slope over the budgets, and take the spread of those sums.
    pulls: dict[Any, float] = defaultdict(float)
    for k, weight in zip(budgets, weights, strict=True):
        for seed, value in finals[k].items():
            pulls[seed] += weight * (value / means[k] - 1) / len(finals[k])
    noise = half_width(np.array(list(pulls.values())) * len(pulls)) if len(pulls) > 1 else 0.0

    scatter = drift = 0.0
    if count > 2:
        half = count // 2 + 1
        upper, lower = slice(-half, None), slice(half)
        drift = float(_slope_weights(x[upper]) @ y[upper] - _slope_weights(x[lower]) @ y[lower])
    if count > 3:
        residuals = y - y.mean() - exponent * (x - x.mean())
        variance = (residuals @ residuals) / (count - 2) * (weights @ weights)
        scatter = t_quantile(count - 2) * float(np.sqrt(variance))
    margin = math.hypot(noise, max(scatter, BACK * abs(drift)), LEAST_MARGIN)
    if count == 2:
        margin += WIDEST  # two points show neither scatter nor drift
    onward = max(margin, math.hypot(noise, LEAST_MARGIN) + ONWARD * abs(drift))
    below, above = (onward, margin) if drift < 0 else (margin, onward)

    span = float(x[-1] - x[0]) / math.log(2)
    too_short = count < 3 or span < LEAST_SPAN or (below + above) / 2 - noise > WIDEST
    return Estimate(
        exponent=exponent,
        low=exponent - below,
        high=exponent + above,
        noise=noise,
        drift=drift,
        period=None,
        first_episode=float(budgets[0]),
        too_short=bool(too_short),
        episodes_needed=float(budgets[-1] * 2**LEAST_SPAN) if too_short else None,
    )


def _slope_weights(x: Floats) -> Floats:
    """Return the weights whose product with y is the least-squares slope of y on x."""
    centred = x - x.mean()
    return np.asarray(centred / (centred @ centred))

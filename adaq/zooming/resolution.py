"""How far below V* a fixed grid must be, however well it has learned.

A cell has one Q for all its states and actions, so its best value is a mean. That mean lies below
V* at the better states, and it pays for the worse actions, now and at each later stage.
"""

import math
from collections.abc import Sequence

import numpy as np

from adaq.base.instance import Instance
from adaq.engine.jit import Floats
from adaq.mdps.problem import Problem

_SEEDS, _STEPS, _SAMPLES = 8, 64, 32
_MOST_ACTIONS, _MOST_STAGES = 4096, 2048
_MARGIN = 1.1  # For the error of sampling.


def grid_slack(problem: Problem, bins: Sequence[int]) -> float:
    """Return the mean shortfall of a step, for an agent on this grid that knows each cell's mean.

    `bins` has the parts along each axis of the states, and then of the actions. The agent's
    episodes are simulated on a few instances, and the worst counts. Rewards lie in [0, 1].

    >>> import adaq
    >>> round(grid_slack(adaq.Ridge(state_dim=0), [100]), 3)
    0.004
    """
    if tuple(bins) == (*problem.state_levels, *problem.action_levels):
        return 0.0
    parts, rng = np.array(bins, float), np.random.default_rng(0)
    # Solving a model is slow, and so is a long episode, so such problems get fewer instances.
    most = 2 if problem._defines("model") else _SEEDS
    instances = map(problem.instance, range(min(most, math.ceil(_MOST_STAGES / problem.horizon))))
    episodes = math.ceil(_STEPS / problem.horizon)
    means = (
        np.mean([_shortfalls(instance, problem.horizon, parts, rng) for _ in range(episodes)])
        for instance in instances
    )
    return _MARGIN * float(max(means))


def _shortfalls(instance: Instance, horizon: int, bins: Floats, rng: np.random.Generator) -> Floats:
    """Play one episode, always in the cell whose middle has the least gap."""
    x = instance.start()
    states, actions = bins[: len(x)], bins[len(x) :]
    corners = np.indices(actions.astype(int).tolist()).reshape(len(actions), -1).T
    above, lost = np.zeros(horizon), np.zeros(horizon)
    for h in range(horizon):
        low = np.minimum(np.floor(x * states), states - 1)
        some = corners if len(corners) <= _MOST_ACTIONS else rng.choice(corners, _MOST_ACTIONS)
        middles = np.tile((low + 0.5) / states, (len(some), 1))
        best = some[instance.gap(h, middles, (some + 0.5) / actions).argmin()]
        xs = (low + rng.random((_SAMPLES, len(states)))) / states
        played = (best + rng.random((_SAMPLES, len(actions)))) / actions
        lost[h] = instance.gap(h, xs, played).mean()
        values = instance.value(h, np.vstack([x, xs]))
        above[h] = values[0] - values[1:].mean()
        instance.buffers.state[:] = x  # `gap` and `value` have overwritten the buffers.
        x = instance.move(h, played[0])[1]
    return np.maximum(above + np.cumsum(lost[::-1])[::-1], 0.0)

"""The total weight that one sample gets in the regret decomposition.

After t updates, a cell's Q is a weighted mean of its samples. The i-th has the weight α_t^i = α_i
w(i) / w(t), where w(t) = t (t + 1) ... (t + H). A sample's total weight, which the proof has to
bound, is the sum of α_t^i over every later play of every cell whose Q includes it.

A cell's final counts of plays and updates determine what t was at each of its plays, so these sums
are exact.
"""

from collections import defaultdict

import numpy as np

from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.runs.learner import Learner


def _w(t: Floats, horizon: int) -> Floats:
    return np.asarray(np.prod([t + j for j in range(horizon + 1)], axis=0))


def largest_weight(learner: Learner) -> float:
    """Return the largest total weight of any sample that `adaptive` or `inheriting` has seen."""
    if learner.agent.kind not in ("adaptive", "inheriting"):
        raise InputError(f"weights are known for adaptive and inheriting, not {learner.agent.kind}")
    cells, horizon = learner.cells(), learner.problem.horizon
    inherits, first_side = learner.agent.kind == "inheriting", cells["side"].max()
    names = [name for name in cells if name.startswith(("state_", "action_"))]
    corners = np.column_stack([cells[name] for name in names])
    inherited: dict[tuple[float, ...], float] = defaultdict(float)
    largest = 0.0
    # Children come after their parents, so this goes from the leaves up.
    for row in np.flatnonzero(cells["status"] != "buffering")[::-1]:
        side, stage = cells["side"][row], cells["stage"][row]
        born = 0 if side == first_side else round(side**-2 / 4)  # Its n when first playable.
        plays = np.arange(born + 1, cells["plays"][row] + 1)
        passed = (plays > side**-2) & (plays % (horizon + 1) == 0) & (not inherits)
        seen = plays - 1.0 - (np.cumsum(passed) - passed)  # n at each play.
        seen = seen[seen > 0]
        later = np.append(np.cumsum(1 / _w(seen, horizon)[::-1])[::-1], 0.0)
        later += inherited[stage, side, *corners[row]]
        if inherits:
            inherited[stage, 2 * side, *(corners[row] - corners[row] % (2 * side))] += later[0]
        i = np.arange(born + 1.0 if inherits else 1.0, cells["updates"][row] + 1)
        weights = (horizon + 1) / (horizon + i) * _w(i, horizon) * later[np.searchsorted(seen, i)]
        largest = max(largest, float(weights.max(initial=0)))
    return largest

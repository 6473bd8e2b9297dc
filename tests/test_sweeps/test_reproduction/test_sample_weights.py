from collections import Counter

import numpy as np
import pytest

import adaq
from sweeps.reproduction.sample_weights import largest_weight
from tests.test_adaq.support import replay
from tests.test_adaq.test_algorithms import literal


@pytest.mark.parametrize("horizon", [1, 2])
@pytest.mark.parametrize("agent", [adaq.Adaptive(), adaq.Inheriting()], ids=lambda a: a.kind)
def test_the_largest_weight_is_what_following_every_sample_gives(agent, horizon):
    learner, rng = adaq.Learner(adaq.Ridge(horizon=horizon), agent, 1), np.random.default_rng(0)
    slow = (literal.Algorithm1 if agent.kind == "adaptive" else literal.Leaves)(1, 1, horizon, 2.0)
    held, totals, counts = {}, Counter(), {}
    steps = replay(learner, slow, 600, lambda: (rng.random(),), rng)
    for sample, (h, _, _, played) in enumerate(steps):
        totals.update(held.get(played, {}))
        (updated,) = [b for b in (played, *played.children) if b.n != counts.get(b, 0)]
        alpha, counts[updated] = (horizon + 1) / (horizon + updated.n), updated.n
        held[updated] = {i: (1 - alpha) * w for i, w in held.get(updated, {}).items()}
        held[updated][sample] = alpha
        for heir in slow.P[h]:
            if heir.n and heir not in held:
                held[heir], counts[heir] = held[played], heir.n
    assert largest_weight(learner) == pytest.approx(max(totals.values()))

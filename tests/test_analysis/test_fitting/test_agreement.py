"""`regret` against `realized_regret`: a drift is flagged, and noise of any kind is not."""

import numpy as np
import pytest

from analysis.fitting.agreement import disagreement
from analysis.runs import Runs
from tests.test_analysis.support import config, grid

K = grid(2**18)


def runs(rng, seeds, chance, drift=0.0, share=1.0):
    """Bernoulli rewards of this chance. The gaps are `share` of the true ones."""
    regret = np.tile(np.sqrt(K) * min(chance, 1 - chance), (seeds, 1))
    lengths = np.diff(K, prepend=0).astype(int)
    noise = (rng.binomial(lengths, chance, regret.shape) - chance * lengths).cumsum(axis=1)
    realized = regret - noise + np.reshape(drift, (-1, 1)) * K
    return Runs(list(range(seeds)), K, {"regret": share * regret, "realized_regret": realized})


@pytest.mark.parametrize("chance", [0.5, 0.01, 1e-5, 1 - 1e-5])
@pytest.mark.parametrize("seeds", [1, 3, 50])
def test_noise_is_not_flagged(chance, seeds):
    rng = np.random.default_rng(0)
    assert not any(disagreement(config(), runs(rng, seeds, chance)) for _ in range(100))


@pytest.mark.parametrize(
    ("seeds", "drift", "where"), [(1, 0.02, "on average"), (2, [0.05, -0.05], "on seed 0")]
)
def test_a_drift_is_flagged(seeds, drift, where):
    drifting = runs(np.random.default_rng(0), seeds, 0.5, drift)
    assert f"disagrees with `step`: {where}" in disagreement(config(), drifting)
    assert disagreement(config(gap_error=0.05), drifting) is None


@pytest.mark.parametrize(("share", "flagged"), [(0.5, True), (0.99, False)])
def test_gaps_of_the_wrong_size_are_flagged_if_it_matters(share, flagged):
    regret = 100 * np.sqrt(K)[None]
    curves = Runs([0], K, {"regret": share * regret, "realized_regret": regret})
    assert bool(disagreement(config(), curves)) == flagged

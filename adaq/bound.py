"""Theorem 1's regret bound, with the constants of its proof in the paper's appendix."""

import math
from collections.abc import Sequence
from itertools import accumulate

from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.zooming import Zooming

__all__ = ["regret_bound"]


def regret_bound(problem: Problem, zooming: Zooming, episodes: int, delta: float = 0.05) -> float:
    """Return a bound on the regret of `adaptive` with the paper's bonus, with probability 1 − δ.

    `zooming` is `measure_zooming(problem)`. The bound is in the problem's units of reward. It is
    not capped at the trivial H·K, which it exceeds at any budget that can be run.
    """
    if not 1 <= episodes < math.inf:
        raise InputError(f"episodes must be at least 1, got {episodes}")
    if not 0 < delta < 1:
        raise InputError(f"delta must lie strictly between 0 and 1, got {delta}")
    H, K, L = problem.horizon, float(episodes), zooming.lipschitz
    if len(zooming.numbers) != H:
        raise InputError(f"the zooming numbers must be for {H} stages, got {len(zooming.numbers)}")
    doubling = 2.0 ** (problem.state_dim + problem.action_dim)  # Λ
    log = math.log(4 * H * K / delta)
    spread = math.sqrt(2 * H * doubling)

    first_visits = 404 * H**2
    martingale = 808 * math.sqrt(2 * H**3 * K * log)
    surplus = sum(_infimum(zooming.scales, numbers, spread, K) for numbers in zooming.numbers)
    clipped = 12928 * (math.sqrt(H**3 * log) + L * spread) * surplus
    low, high = problem.reward_range  # the theorem is for rewards in [0, 1]
    return (high - low) * (first_visits + martingale + clipped)


def _infimum(scales: Sequence[float], numbers: Sequence[float], spread: float, K: float) -> float:
    """Return inf over r0 of Σ_{r ≥ r0} N_r · 2√(2HΛ)/r + 2K·r0, within the measured scales.

    The sum is constant for r0 in (r/2, r]. So on that range the infimum is at r0 = r/2, where the
    last term is K·r.
    """
    sums = accumulate(n * 2 * spread / r for r, n in zip(scales, numbers, strict=True))
    return min(total + K * r for total, r in zip(sums, scales, strict=True))

"""A family with any zooming dimension and exact regret."""

from typing import ClassVar

from adaq.base.instance import CompiledInstance, Instance
from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled
from adaq.engine.rng import uniform
from adaq.mdps.synthetic import Shape, Synthetic, draw_reward, draw_start, ridge_distance

DEPTH = 0.625  # The largest gap.
SLOPE = 0.25  # w, the slope of V* in x_0.


@compiled
def judge(m: Shape, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    value = 0.75 + 0.8125 * (m.horizon - 1 - h) + (SLOPE * x[0] if len(x) else 0.0)
    return value, DEPTH * ridge_distance(m.phases, m.steep_dims, m.power, x, a)


@compiled
def step(m: Shape, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    last = h == m.horizon - 1
    mean = (0.75 if last else 0.8125) - gap
    if len(x):
        mean += SLOPE * (x[0] if last else x[0] - a[0] / 2 - 0.25)
        # One draw serves as the coin and, given that it fell below 1/2, as a uniform number.
        twice = 2 * uniform(m.stream)
        x_next[0] = twice if twice < 1 else a[0]
        for j in range(1, len(x)):
            x_next[j] = uniform(m.stream)
    return draw_reward(m.stream, m.bernoulli, mean)


DYNAMICS = built_in_dynamics(draw_start, step, judge)


class Ridge(Synthetic):
    """Optimal actions lie on a ridge; its defaults give the band of the paper's Figure 1.

    Spaces: states in [0,1]^dS and actions in [0,1]^dA.
    Gap: 0.625 (max over j < dA - m of |a_j - ridge_j(x)| / 0.75)^p, where
        ridge_j(x) = 0.25 + |frac(phase_j + mean(x)/2) - 0.5|, and each seed draws the phases.
    Reward: 0.8125 + w (x_0 - a_0/2 - 0.25) - gap, and 0.75 + w x_0 - gap at the last stage,
        with w = 0.25 (0 if dS = 0).
    Dynamics: the next state is uniform, but with probability 1/2 its first coordinate is a_0.
    V*: 0.75 + 0.8125 (H - h) + w x_0, for h from 1 to H.
    z: dS + m + (dA - m)(1 - 1/p).
    """

    kind: ClassVar[str] = "ridge"

    @property
    def lipschitz(self) -> float:
        return (SLOPE if self.state_dim else 0.0) + DEPTH * self._steepness()

    def instance(self, seed: int = 0) -> Instance:
        return CompiledInstance(self, DYNAMICS, self._shape(seed))

"""A family with a known zooming dimension in which exploration across stages is hard."""

from typing import ClassVar

from pydantic import Field

from adaq.base.instance import CompiledInstance, Instance
from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled
from adaq.engine.rng import uniform
from adaq.mdps.problem import MAX_DIM, horizon_field
from adaq.mdps.synthetic import Shape, Synthetic, draw_reward, draw_start, ridge_distance

# The largest reward. It makes Q* about as steep as on `ridge`, so that the same bonus serves.
PRIZE = 0.5


@compiled
def judge(m: Shape, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    phases = m.phases[h * len(a) :]
    return PRIZE * x[0], PRIZE * min(x[0], ridge_distance(phases, m.steep_dims, m.power, x, a))


@compiled
def step(m: Shape, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    x_next[0] = x[0] - gap * (1 / PRIZE)
    for j in range(1, len(x)):
        x_next[j] = uniform(m.stream)
    return draw_reward(m.stream, m.bernoulli, PRIZE * x_next[0]) if h == m.horizon - 1 else 0.0


DYNAMICS = built_in_dynamics(draw_start, step, judge)


class Lock(Synthetic):
    """A combination lock: each mistake shrinks a prize that is paid only at the last stage.

    Spaces: states in [0,1]^dS with dS ≥ 1, and actions in [0,1]^dA. The prize is x_0 / 2.
    Gap: min(x_0, u) / 2, where u = (max over j < dA - m of |a_j - ridge_j(x)| / 0.75)^p as in
        `ridge`. Each stage has a ridge of its own.
    Reward: x_0 / 2 - gap at the last stage, and 0 before. Random play earns exponentially little
        in H.
    Dynamics: x_0 is next max(0, x_0 - u). The other coordinates are uniform.
    V*: x_0 / 2, at every stage.
    z: the larger of dS + m + (dA - m)(1 - 1/p), from the ridge, and dS + dA - 1, from the states
        with no prize left, at which every action is optimal.
    """

    kind: ClassVar[str] = "lock"

    horizon: int = horizon_field(3)
    state_dim: int = Field(1, ge=1, le=MAX_DIM, description="dS, the dimension of the states.")

    @property
    def zooming_dim(self) -> float:
        return max(super().zooming_dim, self.state_dim + self.action_dim - 1.0)

    @property
    def lipschitz(self) -> float:
        return PRIZE * (1 + self._steepness())

    def instance(self, seed: int = 0) -> Instance:
        return CompiledInstance(self, DYNAMICS, self._shape(seed, ridges=self.horizon))

"""A family with a known zooming dimension in which the best reward now is the worst choice."""

from typing import ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from adaq.base.instance import CompiledInstance, Instance
from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled
from adaq.engine.rng import uniform
from adaq.mdps.problem import MAX_DIM, horizon_field
from adaq.mdps.synthetic import Shape, Synthetic, draw_reward, draw_start, ridge_distance

DEPTH = 0.4  # The largest gap.
SLOPE = 0.6  # Of V* in x_0.
BAIT = 0.05  # How much more the worst action pays at once than the best: 0.75 SLOPE - DEPTH.


class Memory(NamedTuple):
    shape: Shape
    hard_stage: int  # Negative for all.


@compiled
def reset(m: Memory, x: Floats) -> None:
    draw_start(m.shape, x)


@compiled
def judge(m: Memory, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    hard = m.hard_stage < 0 or m.hard_stage == h
    dims, power = (m.shape.steep_dims, m.shape.power) if hard else (len(a), 1.0)
    value = DEPTH + (0.2 + 0.875 * SLOPE) * (m.shape.horizon - 1 - h) + SLOPE * x[0]
    return value, DEPTH * ridge_distance(m.shape.phases, dims, power, x, a)


@compiled
def step(m: Memory, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    stream, u = m.shape.stream, gap * (1 / DEPTH)
    mean = SLOPE * x[0] + (DEPTH - gap if h == m.shape.horizon - 1 else 0.2 + BAIT * u)
    for j in range(len(x)):
        x_next[j] = uniform(stream)
    x_next[0] = x_next[0] / 4 + (0.0 if uniform(stream) < u else 0.75)
    return draw_reward(stream, m.shape.bernoulli, mean)


DYNAMICS = built_in_dynamics(reset, step, judge)


class Detour(Synthetic):
    """Leaving the ridge pays a little now and costs more later, so the agent has to plan.

    Spaces: states in [0,1]^dS with dS ≥ 1, and actions in [0,1]^dA.
    Gap: 0.4 u, where u = (max over j < dA - m of |a_j - ridge_j(x)| / 0.75)^p as in `ridge`.
        If `hard_stage` is set, all other stages have m = 0 and p = 1.
    Reward: 0.2 + 0.6 x_0 + 0.05 u, and 0.4 + 0.6 x_0 - 0.4 u at the last stage.
    Dynamics: x_0 is next uniform on [0, 0.25] with probability u, and otherwise on [0.75, 1].
        The other coordinates are uniform.
    V*: 0.4 + 0.725 (H - h) + 0.6 x_0, for h from 1 to H.
    z: dS + m + (dA - m)(1 - 1/p) at a hard stage, and dS at the others.
    """

    kind: ClassVar[str] = "detour"

    horizon: int = horizon_field(2, least=2)
    state_dim: int = Field(1, ge=1, le=MAX_DIM, description="dS, the dimension of the states.")
    hard_stage: int | None = Field(
        None,
        ge=0,
        description="The one stage, from 0, that flat_dims and power apply to. By default, all.",
    )

    @model_validator(mode="after")
    def _check_stage(self) -> Self:
        if self.hard_stage is not None and self.hard_stage >= self.horizon:
            raise ValueError(
                f"hard_stage must be below horizon = {self.horizon}, got {self.hard_stage}"
            )
        return self

    @property
    def lipschitz(self) -> float:
        return SLOPE + DEPTH * self._steepness()

    def instance(self, seed: int = 0) -> Instance:
        hard_stage = -1 if self.hard_stage is None else self.hard_stage
        return CompiledInstance(self, DYNAMICS, Memory(self._shape(seed), hard_stage))

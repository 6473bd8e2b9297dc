"""What the families with a known zooming dimension share: a ridge of optimal actions."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from adaq.base.spaces import Space, unit_cube
from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import constant
from adaq.engine.rng import Purpose, Stream, generator, stream_of, uniform
from adaq.mdps.problem import MAX_DIM, BuiltInProblem

# No action is further than this from the ridge, which stays within [0.25, 0.75].
REACH = 0.75
ADVERSARY_CANDIDATES = 8
Noise = Literal["none", "bernoulli"]


class Shape(NamedTuple):
    phases: Floats
    stream: Stream
    horizon: int
    steep_dims: int
    power: float
    bernoulli: int
    start: float  # Negative if start states are drawn.


@compiled
def ridge_distance(phases: Floats, dims: int, power: float, x: Floats, a: Floats) -> float:
    """Return (the distance of a from the ridge in its first `dims` coordinates / REACH)^power."""
    mean = 0.0
    for j in range(len(x)):
        mean += x[j]
    mean /= max(len(x), 1)
    distance = 0.0
    for j in range(len(a)):
        turn = phases[j] + mean / 2
        ridge = 0.25 + abs(turn - np.floor(turn) - 0.5)
        distance = max(distance, abs(a[j] - ridge) if j < dims else 0.0)
    distance *= 1 / REACH
    if power == 1.0:
        return distance
    return distance * distance if power == 2.0 else float(distance**power)


@compiled
def draw_start(shape: Shape, x: Floats) -> None:
    for j in range(len(x)):
        x[j] = uniform(shape.stream) if shape.start < 0 else shape.start


@compiled
def draw_reward(stream: Stream, bernoulli: int, mean: float) -> float:
    if bernoulli:
        return 1.0 * (uniform(stream) < mean)
    return min(max(mean, 0.0), 1.0)  # The mean is in [0, 1] up to rounding.


def noise_field(default: Noise) -> Noise:
    return Field(default, description='"bernoulli" pays 0 or 1, with the same mean as "none".')


class Synthetic(BuiltInProblem):
    state_dim: int = Field(1, ge=0, le=MAX_DIM, description="dS, the dimension of the states.")
    action_dim: int = Field(1, ge=1, le=MAX_DIM, description="dA, the dimension of the actions.")
    flat_dims: int = Field(
        0, ge=0, description="m: the last m action coordinates do not enter the gap."
    )
    power: float = Field(
        1.0, ge=1, description="p: the gap grows as the distance from the ridge to this power."
    )
    noise: Noise = noise_field("none")
    start: Literal["uniform", "adversarial"] | Annotated[float, Field(ge=0, le=1)] = Field(
        "uniform",
        description='Start states: "uniform"; a number, for that value in every coordinate; or '
        f'"adversarial", the one of {ADVERSARY_CANDIDATES} uniform draws at which the agent, '
        "asked beforehand, plays worst.",
    )

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.flat_dims >= self.action_dim:
            raise ValueError(
                f"flat_dims must be below action_dim = {self.action_dim}, got {self.flat_dims}"
            )
        return self

    @property
    def state_space(self) -> Space:
        return unit_cube(self.state_dim)

    @property
    def action_space(self) -> Space:
        return unit_cube(self.action_dim)

    @property
    def zooming_dim(self) -> float:
        steep = self.action_dim - self.flat_dims
        return self.state_dim + self.flat_dims + steep * (1 - 1 / self.power)

    @property
    def _candidates(self) -> int:
        return ADVERSARY_CANDIDATES if self.start == "adversarial" and self.state_dim else 1

    def _steepness(self) -> float:
        """The Lipschitz constant of `ridge_distance`: the ridge moves half as fast as the state."""
        return self.power / REACH * (1.5 if self.state_dim else 1.0)

    def _shape(self, seed: int, ridges: int = 1) -> Shape:
        return Shape(
            phases=constant(generator(seed, Purpose.INSTANCE).random(ridges * self.action_dim)),
            stream=stream_of(generator(seed, Purpose.ENVIRONMENT)),
            horizon=self.horizon,
            steep_dims=self.action_dim - self.flat_dims,
            power=self.power,
            bernoulli=int(self.noise == "bernoulli"),
            start=-1.0 if isinstance(self.start, str) else self.start,
        )

"""What the finite MDPs share: tables, and V* by backward induction."""

from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from adaq.base.instance import CompiledInstance, Instance
from adaq.base.spaces import Discrete, Space
from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import constant
from adaq.engine.rng import Purpose, Stream, generator, stream_of, uniform
from adaq.mdps.problem import BuiltInProblem, Problem
from adaq.mdps.synthetic import draw_reward

MAX_ENTRIES = 1 << 24


class Memory(NamedTuple):
    rewards: Floats  # [h, x, a]
    cumulative: Floats  # [x, a, x']
    gaps: Floats
    values: Floats
    stream: Stream
    bernoulli: int
    start: int  # Negative if start states are uniform.


@compiled
def _level(point: Floats, levels: int) -> int:
    return min(int(point[0] * levels), levels - 1)


@compiled
def reset(m: Memory, x: Floats) -> None:
    states = len(m.cumulative)
    x[0] = ((int(uniform(m.stream) * states) if m.start < 0 else m.start) + 0.5) / states


@compiled
def judge(m: Memory, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    state, action = _level(x, m.gaps.shape[1]), _level(a, m.gaps.shape[2])
    return m.values[h, state], m.gaps[h, state, action]


@compiled
def step(m: Memory, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    states = len(m.cumulative)
    state, action, u = _level(x, states), _level(a, m.gaps.shape[2]), uniform(m.stream)
    first, count = 0, states
    while count > 1:
        half = count // 2
        first += half * (m.cumulative[state, action, first + half - 1] <= u)
        count -= half
    x_next[0] = (first + 0.5) / states
    return draw_reward(m.stream, m.bernoulli, m.rewards[h, state, action])


DYNAMICS = built_in_dynamics(reset, step, judge)


class FiniteProblem(BuiltInProblem):
    _nanoseconds: ClassVar[float] = 20.0

    states: int
    actions: int

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        entries = self.states * self.actions * max(self.states, self.horizon)
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"states × actions × max(states, horizon) must be at most {MAX_ENTRIES:,}, "
                f"got {entries:,}"
            )
        return self

    @property
    def state_space(self) -> Space:
        return Discrete(self.states)

    @property
    def action_space(self) -> Space:
        return Discrete(self.actions)


def solved(
    problem: Problem, rewards: Floats, moves: Floats, seed: int, *, bernoulli: bool, start: int
) -> Instance:
    """Return the instance with mean rewards [h, x, a] and transition probabilities [x, a, x']."""
    values, gaps = np.zeros((problem.horizon + 1, len(moves))), np.zeros(rewards.shape)
    for h in reversed(range(problem.horizon)):
        # A product and a sum, since BLAS would round differently on different machines.
        q = rewards[h] + (moves * values[h + 1]).sum(axis=2)
        values[h] = q.max(axis=1)
        gaps[h] = values[h, :, None] - q
    memory = Memory(
        constant(rewards),
        constant(np.cumsum(moves, axis=2)),
        constant(gaps),
        constant(values),
        stream_of(generator(seed, Purpose.ENVIRONMENT)),
        int(bernoulli),
        start,
    )
    return CompiledInstance(problem, DYNAMICS, memory)

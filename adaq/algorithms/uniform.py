"""The control: random actions."""

from typing import ClassVar, NamedTuple

import numpy as np

from adaq.algorithms.agent import Agent
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import Floats, compiled
from adaq.engine.rng import Stream, stream_of, uniform
from adaq.mdps.problem import Problem


class Memory(NamedTuple):
    stream: Stream


@compiled
def select(m: Memory, h: int, x: Floats) -> float:
    return 0.0


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    for j in range(len(a)):
        a[j] = uniform(m.stream)


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    pass


RULE = Rule(select, act, update)


class Uniform(Agent):
    """Uniformly random actions. It learns nothing, so its exponent is 1."""

    kind: ClassVar[str] = "uniform"
    _nanoseconds: ClassVar[float] = 5.0

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        core = Core(RULE, Memory(stream_of(rng)))
        core.has_value = False
        return core

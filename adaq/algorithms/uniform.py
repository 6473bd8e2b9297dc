"""The control: random actions. This file uses only adaq's public names."""

from typing import Any, ClassVar

import numpy as np

from adaq.algorithms.agent import Agent
from adaq.base.task import Task


class Uniform(Agent):
    """Uniformly random actions. It learns nothing, so its exponent is 1."""

    kind: ClassVar[str] = "uniform"
    _nanoseconds: ClassVar[float] = 5.0

    def setup(self, task: Task) -> None:
        self.action_dim = task.action_dim

    def act(self, stage: int, state: Any, rng: np.random.Generator) -> Any:
        return rng.random(self.action_dim)

    def observe(self, stage: int, state: Any, action: Any, reward: float, next_state: Any) -> None:
        pass

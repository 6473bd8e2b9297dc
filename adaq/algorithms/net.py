"""Q-learning on a fixed grid: over a continuous space (`net`) or a finite one (`tabular`)."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from adaq.algorithms.adaptive import learn, select
from adaq.algorithms.agent import Agent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.box_agent import BoxCore, Memory, box_rule, check_net
from adaq.algorithms.contract import Core
from adaq.engine.jit import Floats, compiled, wide
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.boxes.arrays import bytes_for
from adaq.partitions.boxes.operations import draw_action, reorder


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    """Play a uniform action of the chosen cell."""
    draw_action(m.partition, wide(m.chosen[h]), m.stream, a)


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    """Update the cell that was played."""
    p, cell = m.partition, wide(m.chosen[h])
    p.cells[cell].plays += 1
    learn(p.cells[cell], m.horizon, m.bonus, reward, v_next)
    reorder(p, cell)


RULE = box_rule(select, act, update)


def epsilon_field() -> float | None:
    return Field(
        None, ge=1e-6, le=1, description="The cells' side at most. By default K^(-1/(d+2))."
    )


def net_bins(problem: Problem, episodes: int, epsilon: float | None) -> tuple[int, ...]:
    """Return the number of parts along each axis of the states, and then of the actions."""
    parts = 1 / epsilon if epsilon else episodes ** (1 / (problem.covering_dim + 2))
    # Without the margin, rounding could make 1/epsilon = 49 into 50 parts.
    whole = math.ceil(parts * (1 - 1e-12))
    return tuple(n or whole for n in (*problem.state_levels, *problem.action_levels))


class _Grid(Agent):
    def _bins(self, problem: Problem, episodes: int) -> tuple[int, ...]:
        raise NotImplementedError

    def _bytes(self, problem: Problem, episodes: int) -> float:
        cells = problem.horizon * math.prod(self._bins(problem, episodes))
        return bytes_for(cells, problem.action_dim)


class Net(_Grid):
    """Q-learning on a fixed grid (Song and Sun, 2019).

    Each continuous axis is cut into ceil(1/epsilon) equal parts, and each discrete one into its
    values. The action is uniform in the cell with the largest Q.
    """

    kind: ClassVar[str] = "net"
    _proven_in: ClassVar[str | None] = "d"

    bonus: Bonus = bonus_field()
    epsilon: float | None = epsilon_field()

    @property
    def knows_budget(self) -> bool:
        return self.epsilon is None

    def _bins(self, problem: Problem, episodes: int) -> tuple[int, ...]:
        return net_bins(problem, episodes, self.epsilon)

    def _check(self, problem: Problem, episodes: int) -> None:
        check_net(problem, math.prod(self._bins(problem, episodes)), "the net", "raise epsilon")

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        return BoxCore(RULE, problem, self._bins(problem, episodes), self.bonus, rng, splits=False)


class Tabular(_Grid):
    """Q-learning with a Hoeffding bonus on finite spaces (Jin et al., 2018)."""

    kind: ClassVar[str] = "tabular"
    _proven_in: ClassVar[str | None] = "d"

    bonus: Bonus | Literal["paper"] = bonus_field(
        'c in the bonus c/sqrt(t), or "paper" for c = 2 sqrt(H^3 log(SAHK/delta)).'
    )
    delta: float = Field(0.05, gt=0, lt=1, description='The failure probability for "paper".')

    @property
    def knows_budget(self) -> bool:
        return self.bonus == "paper"

    def _bins(self, problem: Problem, episodes: int) -> tuple[int, ...]:
        return *problem.state_levels, *problem.action_levels

    def _check(self, problem: Problem, episodes: int) -> None:
        if not problem._finite:
            raise InputError(
                f"tabular needs finite states and actions, and {problem.kind} has continuous "
                "ones; use net"
            )
        pairs = math.prod(self._bins(problem, episodes))
        check_net(problem, pairs, "the table", "use adaptive with a small first_depth")

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        bins, horizon, bonus = self._bins(problem, episodes), problem.horizon, self.bonus
        if bonus == "paper":
            iota = math.log(math.prod(bins) * horizon * episodes / self.delta)
            bonus = 2 * math.sqrt(horizon**3 * iota)
        return BoxCore(RULE, problem, bins, bonus, rng, splits=False)

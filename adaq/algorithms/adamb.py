"""AdaMB, as the code of Sinclair, Wang, Jain, Banerjee and Yu (2020) has it.

A cell's `updates` is their n, which the bonus uses. Its `plays` is m, the samples in its model.
"""

import math
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms import net
from adaq.algorithms.agent import Agent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.box_agent import BoxCore, check_split, count_cells
from adaq.algorithms.contract import Core, Rule
from adaq.algorithms.ucbvi import Planning, planning_field
from adaq.engine.jit import Floats, compiled, copy, rarely, wide
from adaq.engine.rng import Stream
from adaq.mdps.problem import Problem
from adaq.partitions.boxes import model as models
from adaq.partitions.boxes.arrays import Boxes
from adaq.partitions.boxes.model import Model
from adaq.partitions.boxes.operations import bequeath, has_room, is_split, reorder
from adaq.partitions.boxes.search import best_cell


class Memory(NamedTuple):
    partition: Boxes
    chosen: NDArray[np.uint32]
    stream: Stream
    horizon: int
    bonus: float
    model: Model
    split_rate: float
    full: int
    resets: int


@compiled
def select(m: Memory, h: int, x: Floats) -> float:
    """Choose the cell with the largest Q over x, and return the V of x's state cell."""
    m.chosen[h] = best_cell(m.partition, h, x)[0]
    return float(m.model.values[models.state_cell_at(m.model, m.partition, h, x), h])


@compiled
def _back_up(m: Memory, h: int, B: int) -> None:
    """Q ← min(Q, R + c/√n + Σ p V)."""
    cell = m.partition.cells[B]
    future = models.weighted_value(m.model, h, B) / cell.plays
    q = m.model.means[B] + m.bonus / math.sqrt(cell.updates) + future
    if q < cell.q:
        cell.q = q
        reorder(m.partition, B)


@compiled
def _lower_values(m: Memory, h: int, x: Floats, level: int) -> None:
    """V ← min(V, the largest Q over it), for the state cells in the box of this level around x."""
    model = m.model
    for s in range(model.counts[h]):
        if models.lies_under(model, h, s, x, level):
            largest = best_cell(m.partition, h, model.centres[s, h])[1]
            model.values[s, h] = min(model.values[s, h], largest)


@rarely
def _split(m: Memory, h: int, B: int) -> None:
    """Replace a cell by its children, which copy its model or start afresh. They keep its n."""
    p, model, cell = m.partition, m.model, m.partition.cells[B]
    home, first, q = wide(cell.home), p.used.cells, cell.q
    was_state_cell = not p.nodes[home].children
    cell.q = float(m.horizon) if m.resets else q
    bequeath(p, B)
    cell.q = q
    for child in range(first, p.used.cells):
        model.stages[child], p.cells[child].plays = h, 0 if m.resets else cell.plays
        if not m.resets:
            model.means[child] = model.means[B]
            copy(model.weights[B], model.weights[child])
    if was_state_cell:
        models.split_state_cell(model, p, h, home, wide(cell.level))


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    model, B = m.model, wide(m.chosen[h])
    cell = m.partition.cells[B]
    cell.updates += 1
    cell.plays += 1
    model.means[B] += (reward - model.means[B]) / cell.plays
    if h + 1 < m.horizon:
        model.weights[B, models.nearest_state_cell(model, h + 1, x_next)] += 1
    if not m.full:
        _back_up(m, h, B)
        _lower_values(m, h, x, wide(cell.level))
    if cell.plays >= 2.0 ** (m.split_rate * cell.level):
        _split(m, h, B)


@compiled
def plan(m: Memory) -> bool:
    """With full planning, back up every cell that has samples, from the last stage to the first."""
    p = m.partition
    for h in range(m.horizon - 1 if m.full else -1, -1, -1):
        for B in range(1, p.used.cells):
            if m.model.stages[B] == h and p.cells[B].plays and not is_split(p, B):
                _back_up(m, h, B)
        _lower_values(m, h, m.model.centres[0, h], 0)
    return True


@compiled
def _has_room(m: Memory) -> bool:
    return has_room(m.partition) and models.model_has_room(m.model, m.partition)


RULE = Rule(select, net.act, update, plan, _has_room, count_cells)


class _Core(BoxCore):
    def grow(self) -> None:
        super().grow()
        m: Any = self.memory
        self.memory = m._replace(model=models.model_with_room(m.model, m.partition))


class AdaMB(Agent):
    """Model-based learning on an adaptive partition (Sinclair et al., 2020), as their code has it.

    A cell keeps a mean reward R, and the shares p of its steps that led to each box of the next
    stage's states. Its Q falls to R + c/sqrt(n) + Σ p V, and never rises. It splits once it has
    2^(split_rate · depth) samples.
    """

    kind: ClassVar[str] = "adamb"

    bonus: Bonus = bonus_field("c in the bonus c/sqrt(n).", 1.0)
    planning: Planning = planning_field()
    children: Literal["copy", "reset"] = Field(
        "copy",
        description='"copy": a split cell\'s children take its Q and its model. "reset": they '
        "start with Q = H and no samples, but keep its n in the bonus.",
    )
    split_rate: float = Field(
        2.0, ge=2, le=30, description="φ: a cell splits at 2^(φ · depth) samples."
    )

    @classmethod
    def _proven_rate(cls, state_dim: int, covering_dim: float) -> tuple[str, int] | None:
        return "z", state_dim if state_dim <= 2 else state_dim - 2

    def _counts(self, problem: Problem, episodes: int) -> tuple[float, float]:
        """Guess how many cells and state cells one stage ends with."""
        dims = problem.state_dim + problem.action_dim
        z = dims if problem.zooming_dim is None else problem.zooming_dim
        parts = 2 * episodes ** (1 / (z + self.split_rate))  # Along one axis, where it is finest.
        cells = min(2.0**dims * episodes, 2.0**dims * (1 + parts**z))
        return cells, min(cells, math.prod(2.0 * n or parts for n in problem.state_levels))

    def _bytes(self, problem: Problem, episodes: int) -> float:
        cells, states = self._counts(problem, episodes)
        return problem.horizon * cells * (120 + 8 * states * (problem.horizon > 1))

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        cells, states = self._counts(problem, episodes)
        return (100 + 3 * states) if self.planning == "one-step" else cells * (20 + states) / 4

    def _check(self, problem: Problem, episodes: int) -> None:
        check_split(problem)
        advice = "use fewer episodes or state coordinates, or raise split_rate"
        self._check_growth(problem, episodes, "model", advice)

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        bins = (1,) * (problem.state_dim + problem.action_dim)
        core: Any = _Core(RULE, problem, bins, self.bonus, rng, splits=True)
        boxes = core.memory._replace(partition=core.memory.partition._replace(ties_by_level=1))
        core.memory = Memory(
            **boxes._asdict(),
            model=models.first_model(problem.horizon, problem.state_dim),
            split_rate=self.split_rate,
            full=int(self.planning == "full"),
            resets=int(self.children == "reset"),
        )
        return core  # type: ignore[no-any-return]

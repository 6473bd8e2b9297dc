"""AdaMB, following the code of Sinclair, Wang, Jain, Banerjee and Yu (2020).

A cell's `updates` is their n, which the bonus uses. Its `plays` is m, the samples in its model.
"""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.ucbvi import Planning, planning_field
from adaq.base.task import Task
from adaq.engine.jit import Floats, copy, not_inlined, to_int64
from adaq.mdps.problem import Problem
from adaq.partitions.boxes import model as models
from adaq.partitions.boxes.operations import has_room, is_split, reorder, replace_by_children
from adaq.partitions.boxes.search import best_cell
from adaq.partitions.growth import MODEL_BASED, split_bytes
from adaq.partitions.limits import check_split
from adaq.partitions.partition import Partition


class AdaMB(Agent):
    """Model-based learning on an adaptive partition (Sinclair et al., 2020), following their code.

    A cell keeps a mean reward R, and the fraction p of its steps that led to each box of the next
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

    def setup(self, task: Task) -> None:
        self.partition = Partition(task, task.horizon)
        self.partition._use(self.partition._boxes._replace(ties_by_level=1))
        self.model = models.first_model(task.horizon, task.state_dim)
        self.full, self.resets = int(self.planning == "full"), int(self.children == "reset")

    def value(self, stage: int, state: Floats) -> float:
        """Choose the cell with the largest Q over x, and return the V of x's state cell."""
        self.partition.best(stage, state)
        s = models.state_cell_at(self.model, self.partition._boxes, stage, state)
        return float(self.model.values[s, stage])

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        return self.partition.draw(self.partition.latest(stage), rng)

    def _back_up(self, h: int, B: int) -> None:
        """Q ← min(Q, R + c/√n + Σ p V)."""
        cell = self.partition._boxes.cells[B]
        future = models.weighted_value(self.model, h, B) / cell.plays
        q = self.model.means[B] + self.bonus / math.sqrt(cell.updates) + future
        if q < cell.q:
            cell.q = q
            reorder(self.partition._boxes, B)

    def _lower_values(self, h: int, x: Floats, level: int) -> None:
        """V ← min(V, the largest Q over it), for the state cells in x's box of this level."""
        model = self.model
        for s in range(model.counts[h]):
            if models.lies_under(model, h, s, x, level):
                largest = best_cell(self.partition._boxes, h, model.centres[s, h])[1]
                model.values[s, h] = min(model.values[s, h], largest)

    @not_inlined
    def _split(self, h: int, B: int) -> None:
        """Replace a cell by its children, which copy its model or start afresh. They keep its n."""
        p, model, cell = self.partition._boxes, self.model, self.partition._boxes.cells[B]
        home, first, q = to_int64(cell.home), p.used.cells, cell.q
        was_state_cell = not p.nodes[home].children
        cell.q = float(len(self.model.counts)) if self.resets else q
        replace_by_children(p, B)
        cell.q = q
        for child in range(first, p.used.cells):
            model.stages[child], p.cells[child].plays = h, 0 if self.resets else cell.plays
            if not self.resets:
                model.means[child] = model.means[B]
                copy(model.weights[B], model.weights[child])
        if was_state_cell:
            models.split_state_cell(model, p, h, home, to_int64(cell.level))

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        model, h, B = self.model, stage, self.partition.latest(stage).at_cell
        cell = self.partition._boxes.cells[B]
        cell.updates += 1
        cell.plays += 1
        model.means[B] += (reward - model.means[B]) / cell.plays
        if h + 1 < len(self.model.counts):
            model.weights[B, models.nearest_state_cell(model, h + 1, next_state)] += 1
        if not self.full:
            self._back_up(h, B)
            self._lower_values(h, state, to_int64(cell.level))
        if cell.plays >= 2.0 ** (self.split_rate * cell.level):
            self._split(h, B)

    def _end_episode(self) -> bool:
        """With full planning, back up every cell that has samples, from the last stage down."""
        p = self.partition._boxes
        for h in range(len(self.model.counts) - 1 if self.full else -1, -1, -1):
            for B in range(1, p.used.cells):
                if self.model.stages[B] == h and p.cells[B].plays and not is_split(p, B):
                    self._back_up(h, B)
            self._lower_values(h, self.model.centres[0, h], 0)
        return True

    def _has_room(self) -> bool:
        return has_room(self.partition._boxes) and models.model_has_room(
            self.model, self.partition._boxes
        )

    def _grow(self) -> None:
        self.partition._grow()
        self.model = models.enlarged_model(self.model, self.partition._boxes)

    @classmethod
    def _proven_rate(cls, state_dim: int, covering_dim: float) -> tuple[str, int] | None:
        return "z", state_dim if state_dim <= 2 else state_dim - 2

    def _counts(self, problem: Problem, episodes: int) -> tuple[float, float]:
        """Estimate how many splits one stage makes, and how many state cells it ends with."""
        splits, level = MODEL_BASED.splits(problem, episodes, self.bonus, rate=self.split_rate)
        finest = math.prod(2.0 * n or 2.0 ** (level - 1) for n in problem.state_levels)
        return splits, min(splits * 2.0**problem.state_dim, finest)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        splits, states = self._counts(problem, episodes)
        weights = 9 * (states + 64) if problem.horizon > 1 else 0
        return split_bytes(problem, splits, 16 + weights)

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        splits, states = self._counts(problem, episodes)
        cells = splits * 2.0 ** (problem.state_dim + problem.action_dim)
        return (100 + 3 * states) if self.planning == "one-step" else cells * (20 + states) / 4

    def _check(self, problem: Problem, episodes: int) -> None:
        check_split(problem)
        advice = "use fewer episodes or state coordinates, or raise split_rate"
        self._check_growth(problem, episodes, "model", advice)

"""What the agents that keep a partition into boxes share: their memory, and views of it."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import MAX_FIRST_BYTES
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import Floats, compiled
from adaq.engine.rng import Stream, stream_of
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.boxes import views
from adaq.partitions.boxes.arrays import (
    CHILD,
    Boxes,
    bytes_for,
    empty_shortcuts,
    first_net,
    with_room,
)
from adaq.partitions.boxes.operations import has_room


class Memory(NamedTuple):
    partition: Boxes
    chosen: NDArray[np.uint32]  # B_h for each stage.
    stream: Stream
    horizon: int
    bonus: float


@compiled
def _has_room(m: Memory) -> bool:
    return has_room(m.partition)


@compiled
def count_cells(m: Memory) -> int:
    return int(m.partition.used.playable)


def box_rule(
    select: Callable[..., float], act: Callable[..., None], update: Callable[..., None]
) -> Rule:
    return Rule(select, act, update, has_room=_has_room, count_cells=count_cells)


class BoxCore(Core):
    memory: Memory
    cell_shape = "boxes"

    def __init__(
        self,
        rule: Rule,
        problem: Problem,
        bins: tuple[int, ...],
        bonus: float,
        rng: np.random.Generator,
        *,
        splits: bool,
    ) -> None:
        horizon, dims = problem.horizon, problem.state_dim
        partition = first_net(horizon, bins[:dims], bins[dims:], splits=splits)
        chosen = np.zeros(horizon, np.uint32)
        super().__init__(rule, Memory(partition, chosen, stream_of(rng), horizon, float(bonus)))

    def grow(self) -> None:
        self.memory = self.memory._replace(partition=with_room(self.memory.partition))

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        super().restore(arrays)
        m, p = self.memory, self.memory.partition
        shortcuts = empty_shortcuts(m.horizon, tuple(p.state_bins.tolist()), len(p.nodes))
        self.memory = m._replace(partition=p._replace(shortcuts=shortcuts))

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return views.cell_at(self.memory.partition, stage, x, a) == int(self.memory.chosen[stage])

    def middle(self, stage: int, x: Floats) -> Floats:
        return views.middle_action(self.memory.partition, stage, int(self.memory.chosen[stage]), x)

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        partition = self.memory.partition
        return float(partition.cells["q"][views.cell_at(partition, stage, x, a)])

    def cells(self) -> dict[str, NDArray[Any]]:
        return views.table(self.memory.partition, self.memory.horizon)


def net_fits(problem: Problem, cells_a_stage: int) -> bool:
    return cells_a_stage * problem.horizon <= MAX_FIRST_BYTES / bytes_for(1, problem.action_dim)


def check_net(problem: Problem, cells_a_stage: int, what: str, advice: str) -> None:
    """Refuse a set of cells that is too large to start with."""
    if not net_fits(problem, cells_a_stage):
        raise InputError(
            f"{what} has 10^{math.log10(cells_a_stage * problem.horizon):.1f} cells over "
            f"{problem.horizon} stage(s), and the limit is {MAX_FIRST_BYTES >> 30} GiB; {advice}"
        )


def check_split(problem: Problem) -> None:
    dims = problem.state_dim + problem.action_dim
    check_net(problem, 2 << dims, f"one split in {dims} dimensions", "use fewer dimensions")


def grown_bytes(problem: Problem, episodes: int, first_cells: int) -> float:
    """Guess the size of a partition that grows as K^(z/(z+2))."""
    dims = problem.state_dim + problem.action_dim
    z = dims if problem.zooming_dim is None else problem.zooming_dim
    # A cell takes (H + 1) 2^d times its N_split to be replaced by its children.
    rounds = episodes / ((problem.horizon + 1) << dims)
    parents = 6 * rounds ** (z / (z + 2)) + math.log2(episodes)
    active = bytes_for(first_cells + 2 * parents, problem.action_dim)
    return float(
        problem.horizon * (active + (parents * CHILD.itemsize + bytes_for(1, 0)) * 2**dims)
    )

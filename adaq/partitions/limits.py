"""How large a partition into boxes may be, and how large it is likely to become.

`problem` is a problem or a task: only its horizon and its dimensions matter, and z if it is known.
"""

import math
from typing import Any

from adaq.errors import InputError
from adaq.partitions.boxes.arrays import CHILD, bytes_for

MAX_FIRST_BYTES = 4 << 30


def net_fits(problem: Any, cells_a_stage: int) -> bool:
    return cells_a_stage * int(problem.horizon) <= MAX_FIRST_BYTES / bytes_for(
        1, problem.action_dim
    )


def check_net(problem: Any, cells_a_stage: int, what: str, advice: str) -> None:
    """Refuse a set of cells that is too large to start with."""
    if not net_fits(problem, cells_a_stage):
        raise InputError(
            f"{what} has 10^{math.log10(cells_a_stage * problem.horizon):.1f} cells over "
            f"{problem.horizon} stage(s), and the limit is {MAX_FIRST_BYTES >> 30} GiB; {advice}"
        )


def check_split(problem: Any) -> None:
    dims = problem.state_dim + problem.action_dim
    check_net(problem, 2 << dims, f"one split in {dims} dimensions", "use fewer dimensions")


def grown_bytes(problem: Any, episodes: int, first_cells: int) -> float:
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

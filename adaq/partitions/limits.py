"""How large a partition into boxes may be.

`problem` is a problem or a task: only its horizon and its dimensions matter.
"""

import math
from typing import Any

from adaq.errors import InputError
from adaq.partitions.boxes.arrays import bytes_for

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

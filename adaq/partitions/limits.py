"""How large a partition into boxes, or a model on a grid, may be at the start of a run.

Except in `check_model`, `problem` may also be a task: only its horizon and dimensions matter.
"""

import math
from typing import Any

from adaq.errors import InputError
from adaq.partitions.boxes.arrays import bytes_for

MAX_FIRST_BYTES = 4 << 30


def net_fits(problem: Any, cells_a_stage: int) -> bool:
    most_cells = MAX_FIRST_BYTES / bytes_for(1, problem.action_dim)
    return cells_a_stage * int(problem.horizon) <= most_cells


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


def check_model(model: str, problem: Any, size: float) -> None:
    """Refuse an agent whose tables of rewards and transitions would take too many bytes."""
    if size > MAX_FIRST_BYTES:
        advice = "use tabular" if problem._finite else "raise epsilon"
        raise InputError(
            f"{model} would take {size / 2**30:.3g} GiB of memory, and the limit is "
            f"{MAX_FIRST_BYTES >> 30}; {advice}"
        )

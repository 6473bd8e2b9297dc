"""Reading a partition into boxes from Python."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats
from adaq.engine.uncompiled import for_python
from adaq.partitions.boxes.arrays import NONE, Boxes
from adaq.partitions.boxes.operations import cell_at


def _bits(values: Any, width: int) -> NDArray[np.int64]:
    """Return each value's bits as a row, the highest first."""
    bits: NDArray[np.int64] = (np.asarray(values)[..., None] >> np.arange(width)[::-1]) & 1
    return bits


def middle_action(p: Boxes, stage: int, cell: int, x: Floats) -> Floats:
    """Return the middle of a cell's actions or, if that has left its domain, of a child's."""
    dims = len(p.action_bins)
    scale = 0.5 ** int(p.cells["level"][cell])
    corner = p.corners[cell * dims : (cell + 1) * dims].astype(np.float64)
    offsets: Iterator[Any] = chain(
        [0.5], (0.25 + 0.5 * _bits(which, dims) for which in range(1 << dims))
    )
    middles = (np.asarray((corner + scale * offset) * p.action_sides) for offset in offsets)
    return next(a for a in middles if cell_at(for_python(p), stage, x, a) == cell)


def _node_boxes(p: Boxes, horizon: int) -> tuple[NDArray[np.int64], Floats]:
    """Return each node's stage, and its low state corner in first-net sides."""
    count, dims = int(p.used["nodes"]), len(p.state_bins)
    stages, corners = np.zeros(count, np.int64), np.zeros((count, dims))
    layer = np.arange(horizon * p.state_bins.prod().item())
    grid = np.indices((horizon, *p.state_bins)).reshape(1 + dims, -1)
    stages[layer], corners[layer] = grid[0], grid[1:].T
    halves, scale = np.arange(1 << dims), 0.5
    while len(parents := layer[p.nodes["children"][layer] > 0]):
        layer = p.nodes["children"][parents, None].astype(np.int64) + halves
        stages[layer] = stages[parents, None]
        corners[layer] = corners[parents, None] + scale * _bits(halves, dims)
        layer, scale = layer.ravel(), scale / 2
    return stages, corners


def table(
    p: Boxes, horizon: int, fields: list[tuple[str, Floats, Floats]], children_too: bool
) -> dict[str, NDArray[Any]]:
    """List every cell ever made. A `split` cell can still be played; a `retired` one cannot.

    `fields` has the name of each extra column, with its values for cells and for children.
    Buffering children are 2^d times as many as the rest, and are listed only with `children_too`.
    """
    count, state_dim, action_dim = int(p.used["cells"]), len(p.state_bins), len(p.action_bins)
    cells, dims = p.cells[1:count], state_dim + action_dim
    stages, state_corners = _node_boxes(p, horizon)
    action_corners = p.corners[action_dim : count * action_dim].reshape(-1, action_dim)
    corners = np.hstack([state_corners[cells["home"]], action_corners])
    scales = 0.5 ** cells["level"].astype(np.int64)

    parents = np.flatnonzero(cells["children"])
    firsts = cells["children"][parents].astype(np.int64)
    limit = None if children_too else 1  # One buffering child shows that its parent is playable.
    open_slots = [
        np.flatnonzero(p.children["cell"][i : i + (1 << dims)] == NONE)[:limit].copy()
        for i in firsts
    ]
    rows = np.repeat(np.arange(len(parents)), list(map(len, open_slots)))
    which = np.concatenate([np.empty(0, np.int64), *open_slots])
    split = parents[rows]
    if not children_too:
        rows, which = rows[:0], which[:0]
    above, children = parents[rows], firsts[rows] + which
    buffering = p.children[children]
    status = np.full(len(cells) + len(above), "buffering")
    status[: len(cells)], status[parents], status[split] = "active", "retired", "split"

    corners = np.vstack([corners, corners[above] + scales[above, None] / 2 * _bits(which, dims)])
    corners /= np.concatenate([p.state_bins, p.action_bins])
    names = [f"state_{j}" for j in range(state_dim)] + [f"action_{j}" for j in range(action_dim)]
    return {
        "stage": stages[np.append(cells["home"], cells["home"][above])],
        "side": np.append(scales, scales[above] / 2) * float(p.action_sides.max()),
        **dict(zip(names, corners.T, strict=True)),
        **{name: np.append(cells[name], buffering[name]) for name in ("q", "updates")},
        "plays": np.append(cells["plays"], np.zeros(len(above), np.int64)),
        **{n: np.append(ours[1:count], theirs[children]) for n, ours, theirs in fields},
        "status": status,
    }

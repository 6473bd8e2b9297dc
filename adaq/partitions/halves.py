"""The binary tree of boxes that HOO and HCT keep over the actions.

The root is the unit cube. A node of depth k is halved along axis k mod d, which is one of its
longest. U bounds the rewards in a node's box from its own samples. B also uses its children's B.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Record, Records, compiled, to_int64
from adaq.engine.memory import record, row, vector

ROOT = 0  # It is split from the start, and never played.
NODE = row(
    b=np.float64,
    u=np.float64,
    total=np.float64,  # Of its rewards.
    plays=np.int64,
    size=np.float64,  # ν ρ^k: by how much the mean reward may vary in its box.
    children=np.uint32,  # The lower half, which the upper one follows; 0 in a leaf.
    parent=np.uint32,
)


class Tree(NamedTuple):
    nodes: Records
    walk: Record  # The `node` that the latest walk has reached, and its `depth`.
    centre: Floats  # Of that node's box.
    used: NDArray[np.int64]
    rho: float


def first_halves(dims: int, nu: float, rho: float) -> Tree:
    nodes = np.zeros(3, NODE)
    nodes["b"] = nodes["u"] = np.inf
    nodes["size"], nodes["children"][ROOT] = (nu, nu * rho, nu * rho), 1
    walk = record(node=np.int64, depth=np.int64)
    return Tree(nodes, walk, vector(dims), np.array([3], np.int64), float(rho))


@compiled
def descend(t: Tree, needed: float) -> float:
    """Walk to the child with the larger B, the upper if tied, and return the first such B.

    The walk ends at a leaf, or at a node with fewer than needed / size² plays.
    """
    t.centre[:] = 0.5
    index, depth, axis, step = ROOT, 0, 0, 0.25
    while True:
        lower = to_int64(t.nodes[index].children)
        upper = t.nodes[lower + 1].b >= t.nodes[lower].b
        t.centre[axis] += step * (2 * upper - 1)
        index, depth, axis = lower + upper, depth + 1, axis + 1
        if axis == len(t.centre):
            axis, step = 0, step / 2
        node = t.nodes[index]
        if not node.children or (needed and node.plays < needed / node.size**2):
            t.walk.node, t.walk.depth = index, depth
            return float(max(t.nodes[1].b, t.nodes[2].b))


@compiled
def split(t: Tree, index: int) -> None:
    """Give a leaf two children, with U = B = ∞."""
    first = t.nodes[index].children = t.used[0]
    t.used[0] += 2
    for child in (t.nodes[first], t.nodes[first + 1]):
        child.b = child.u = math.inf
        child.size, child.parent = t.nodes[index].size * t.rho, index


@compiled
def set_b(t: Tree, node: Record) -> None:
    """B is U in a leaf, and otherwise the smaller of U and the children's larger B."""
    lower = to_int64(node.children)
    node.b = min(node.u, max(t.nodes[lower].b, t.nodes[lower + 1].b)) if lower else node.u


def table(t: Tree, inner_status: str) -> dict[str, NDArray[Any]]:
    """List the nodes below the root. `radius` is half of a box's longest side, and `q` is U."""
    nodes, dims = t.nodes[: int(t.used[0])], len(t.centre)
    centres, depths = np.full((len(nodes), dims), 0.5), np.zeros(len(nodes), np.int64)
    layer, depth = np.array([ROOT]), 0
    while len(parents := layer[nodes["children"][layer] > 0]):
        halves = nodes["children"][parents, None].astype(np.int64) + np.arange(2)
        centres[halves], depths[halves] = centres[parents, None], depth + 1
        centres[halves, depth % dims] += np.array([-0.25, 0.25]) * 0.5 ** (depth // dims)
        layer, depth = halves.ravel(), depth + 1
    return {
        "stage": np.zeros(len(nodes) - 1, np.int64),
        "radius": 0.5 ** (depths[1:] // dims + 1),
        **{f"action_{j}": centres[1:, j].copy() for j in range(dims)},
        "q": nodes["u"][1:].copy(),
        "updates": nodes["plays"][1:].copy(),
        "status": np.where(nodes["children"][1:] > 0, inner_status, "active"),
        "depth": depths[1:],
        "b": nodes["b"][1:].copy(),
    }

"""The data for a picture of an agent's cells over the gap, as in the paper's Figure 1."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import adaq
from adaq.algorithms.running import CellShape
from adaq.engine.jit import Floats
from adaq.mdps.distances import distance_matrix
from adaq.usercode.notes import unannounced

# Beyond about this many episodes the finest cells are too small to see in print.
PICTURE_EPISODES = 2**18
_MOST_NEW_CELLS = 20_000  # A picture stops earlier for an agent that adds cells at every step.
_STEPS_IN_PYTHON = 2**14  # An uncompiled run is slow, so its replay stops after this many steps.
PIXELS = 192
MOST_PARTITIONS = 6  # In one figure.


@dataclass(frozen=True, eq=False)
class Partition:
    """A two-dimensional view of one stage's cells, in the unit cube of states and actions.

    Attributes:
        axes: The names of the horizontal and the vertical coordinate.
        squares: A row for each cell that meets the plane: left, bottom and side.
        gap: The gap on a grid over the plane, by row from the bottom; None if it is unknown.
        sliced: Whether the space has more coordinates, which are held fixed.
        shape: What the cells are.
            "boxes": they tile the space.
            "balls": balls of the max norm, which are squares, and overlap.
            "arms": single actions, each at the centre of such a ball.
            "sets": balls of a metric on a finite space. `members` lists their points, and
            `squares` gives only their centres and radii.
        aspect: A box's height divided by its width. It is not 1 if the agent cuts the two axes
            into different numbers of parts.
        levels: How many values each axis takes; 0 if it is continuous.
        members: For "sets", whether each ball holds each point: [ball, row, column].
    """

    title: str
    episodes: int
    seed: int
    axes: tuple[str, str]
    squares: Floats
    gap: Floats | None
    sliced: bool = False
    shape: CellShape = "boxes"
    aspect: float = 1.0
    levels: tuple[int, int] = (0, 0)
    members: NDArray[np.bool_] | None = None


@dataclass(frozen=True)
class _Plane:
    """The points that equal `anchor` in all coordinates but the two in `free`."""

    free: list[int]
    anchor: Floats

    @property
    def fixed(self) -> list[int]:
        return [i for i in range(len(self.anchor)) if i not in self.free]

    def meets(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        """Return which of the boxes from `low` to `high` meet the plane."""
        return np.asarray(((low <= self.anchor) & (self.anchor < high))[:, self.fixed].all(axis=1))

    def points(self, columns: int, rows: int) -> Floats:
        """Cut the plane into tiles, and return their centres, row by row from the bottom."""
        points = np.tile(self.anchor, (rows * columns, 1))
        ticks = ((np.arange(n) + 0.5) / n for n in (columns, rows))
        points[:, self.free] = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
        return points


@unannounced()
def learn_partition(
    problem: adaq.Problem, agent: adaq.Agent, episodes: int, seed: int = 0, title: str = ""
) -> Partition | None:
    """Replay the start of a run, and return the cells that its first stage can play.

    The picture's axes are the first state coordinate and the first action coordinate, or the
    first two action coordinates if there is no state. Any other state coordinates are held at
    0.5, and any other action coordinates at their best values (at 0.5 if the gap is unknown).

    Return None if the space has only one coordinate, or the agent keeps no cells.
    """
    states, actions = problem.state_dim, problem.action_dim
    if states + actions < 2:
        return None
    run = adaq.Run(problem, agent, episodes, seed)
    if (shape := run.learner.cell_shape) is None:
        return None
    while run.episode < min(episodes, PICTURE_EPISODES):
        if run.episode * problem.horizon >= _STEPS_IN_PYTHON and _in_python(run):
            break
        run.advance(max(run.episode, 1))
        if np.ptp(run.curve()["cells"]) > _MOST_NEW_CELLS:
            break
    table = (run._core.structure("_played_cells") or run.learner.cells)()
    cells = {name: column[table["stage"] == 0] for name, column in table.items()}
    names = [f"state_{i}" for i in range(states)] + [f"action_{i}" for i in range(actions)]
    points = np.column_stack([cells[name] for name in names])
    levels = (*problem.state_levels, *problem.action_levels)
    plane, gap = _plane_and_gap(problem._with_budget(episodes), seed)
    across, up = plane.free

    if shape == "boxes":
        low, widths = points, _box_widths(points, cells["side"])
    else:
        radius = np.broadcast_to(cells["radius"][:, None], points.shape)
        low, widths = points - radius, 2 * radius
    shown, members = plane.meets(low, low + widths), None
    if isinstance(agent, adaq.Metric):
        tiles = plane.points(levels[across], levels[up])
        pairs = np.ix_(_point_indices(points, levels), _point_indices(tiles, levels))
        inside = distance_matrix(problem, agent.distance)[pairs] < cells["radius"][:, None]
        shown = inside.any(axis=1)
        members = inside.reshape(-1, levels[up], levels[across])
    shown &= np.isin(cells["status"], ("active", "split"))
    return Partition(
        title or problem.kind,
        run.episode,
        seed,
        (names[across], names[up]),
        np.column_stack([low[:, plane.free], widths[:, across]])[shown],
        gap,
        bool(plane.fixed),
        shape,
        float(widths[0, up] / widths[0, across]),
        (levels[across], levels[up]),
        None if members is None else members[shown],
    )


def _in_python(run: adaq.Run) -> bool:
    runners = (getattr(each, "runner", None) for each in (run._core, run._instance))
    return any(runner and not runner.compiles for runner in runners)


def _plane_and_gap(problem: adaq.Problem, seed: int) -> tuple[_Plane, Floats | None]:
    states, size = problem.state_dim, problem.state_dim + problem.action_dim
    free, middle = [0, max(states, 1)], np.full(size, 0.5)
    if not problem.has_gap:
        return _Plane(free, middle), None
    instance = problem.instance(seed)

    def gaps(points: Floats) -> Floats:
        return np.asarray(instance.gap(0, *np.hsplit(points, [states])))

    candidates = np.tile(middle, (4096, 1))
    candidates[:, states:] = np.random.default_rng(0).random((4096, size - states))
    plane = _Plane(free, candidates[gaps(candidates).argmin()])
    levels = (*problem.state_levels, *problem.action_levels)
    columns, rows = (min(levels[axis], 4 * PIXELS) or PIXELS for axis in free)
    return plane, gaps(plane.points(columns, rows)).reshape(rows, columns)


def _box_widths(corners: Floats, sides: Floats) -> Floats:
    """Return each box's width along each axis.

    The largest boxes are the grid that the agent starts with. That grid may cut each axis into a
    different number of parts, such as 5 states and 3 actions. Every later box keeps its
    proportions.
    """
    parts = [len(np.unique(axis)) for axis in corners[sides == sides.max()].T]
    return np.asarray((sides / sides.max())[:, None] / parts)


def _point_indices(points: Floats, levels: tuple[int, ...]) -> NDArray[np.intp]:
    """Return the row of each point of a finite space in its distance matrix."""
    return np.asarray(np.ravel_multi_index(tuple((points * levels).astype(int).T), levels))

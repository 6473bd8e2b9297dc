"""How many cells of a partition into boxes will split, estimated without playing the run.

The estimate spends the budget level by level. At each, only the cells near a best action split. In
many dimensions the first levels take the whole budget, long before the count follows K^(z/(z+2)).
`benchmarks/memory.py` compares the estimates with real runs.
"""

from typing import Any, NamedTuple

from adaq.partitions.boxes.arrays import CHILD, bytes_for

GROWING = 1.5
"""Peak memory divided by final size: while an array is enlarged, its old copy still exists."""


class Growth(NamedTuple):
    """An agent's constants, which were fitted to the sizes of runs in 2 to 14 dimensions."""

    reach: float
    """At a bonus of 1, cells split within this many of their sides of a best action."""
    thinning: float
    """The fraction of those cells that really split, per dimension of d - z."""
    cost: float
    """The plays that a split takes, divided by those that the split rule requires."""
    waste: float
    """The fraction of that cost that is spent on a cell that does not split."""
    bend: float
    """A level that has had a fraction s of its plays has made s^bend of its splits."""
    eager: float
    """The fraction of state boxes whose best cell splits before the others have been tried."""

    def splits(
        self, problem: Any, episodes: int, bonus: float, first: int = 0, rate: float = 2.0
    ) -> tuple[float, int]:
        """Return the splits of one stage, and the level of its finest cells.

        The first cells are at level `first`, and one at level l splits after 2^(rate · l) plays.
        """
        dims = problem.state_dim + problem.action_dim
        narrow = 0 if problem.zooming_dim is None else dims - problem.zooming_dim
        total, cells, left, level = 0.0, 2.0 ** (dims * first), float(episodes), first
        while left > 0 and level * max(dims, rate) < 500:
            share = min(1.0, self.reach * bonus**0.8 / 2**level) * (self.thinning if level else 1)
            states = min(cells, 2.0 ** (problem.state_dim * level))
            near = min(cells, max(2.0 ** (dims * level) * share**narrow, states))
            plays = self.cost * 2 ** (rate * level)
            needed = plays * (near + self.waste * (cells - near))
            early = self.eager * states * min(1.0, left / (plays * states)) ** self.bend
            total += max(near * min(1.0, left / needed) ** self.bend, early)
            cells, left, level = near * 2**dims, left - needed, level + 1
        return total, level


BUFFERING = Growth(1.62, 0.52, 1.93, 0.09, 2.95, 0.15)
INHERITING = Growth(2.74, 1.0, 1.68, 0.28, 2.98, 0.0)
MODEL_BASED = Growth(2.2, 0.63, 1.61, 0.01, 2.11, 0.07)


def buffering_bytes(problem: Any, episodes: int, bonus: float, first: int) -> float:
    """Estimate the peak bytes of a partition whose children buffer, and mostly stay small."""
    dims, cell = problem.state_dim + problem.action_dim, bytes_for(1, problem.action_dim)
    split = CHILD.itemsize * 2.0**dims + 2 * cell + 40 * 2.0**problem.state_dim
    splits = BUFFERING.splits(problem, episodes, bonus, first)[0]
    cells = 2.0 ** (dims * first) + 2.0**dims
    return float(GROWING * problem.horizon * (cells * cell + splits * split))


def split_bytes(problem: Any, splits: float, more: float = 0.0) -> float:
    """Return the peak bytes of a partition whose children are full cells, plus `more` for each."""
    cells = (splits + 1) * 2.0 ** (problem.state_dim + problem.action_dim)
    each = bytes_for(1, problem.action_dim) + CHILD.itemsize + more
    return float(GROWING * problem.horizon * cells * each)

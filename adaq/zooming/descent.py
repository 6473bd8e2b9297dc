"""The volume of {gap ≤ threshold} as the threshold falls, by subset simulation.

At fine scales the near-optimal set fills far too little of the cube for uniform points to hit it.
So the threshold is lowered in steps, and each step does two things:

1. Keep the sample's points that lie under the new threshold. The share kept is the ratio of the
   new set's volume to the old one's.
2. Start random walks from those points, inside the new set, to get a full uniform sample again.
"""

import math
from itertools import cycle, islice

import numpy as np

from adaq.engine.jit import Floats
from adaq.usercode.problems.grid import grid_points
from adaq.zooming.cube import Cube

_MOST_LISTED = 2**18  # a finite space with no more points than this is counted exactly
_SURVIVAL = 0.2  # a threshold that would keep less of the sample is reached in several steps
# The share of proposed steps that the walks aim to accept. It is high because each survivor is
# copied about five times: if over a fifth of the walkers never move, their copies take over.
_ACCEPTANCE = 0.5
_RETRIES = 16  # extra walks to find a lower gap, when the sample lies on a plateau of it


class Descent:
    """A uniform sample of one stage's set {gap ≤ threshold}, and the log2 of that set's volume."""

    def __init__(self, cube: Cube, stage: int, rng: np.random.Generator) -> None:
        self._cube, self._stage, self._rng = cube, stage, rng
        levels = tuple(cube.levels.tolist())
        self._exact = 0 < math.prod(levels) <= _MOST_LISTED
        self._walkers = cube.batch
        if self._exact:
            self.points = grid_points(levels, 0)
        else:
            self.points = rng.random((32 * cube.batch, cube.dim))
        self.gaps = cube.gap(stage, self.points)
        self.log_volume = 0.0
        self._threshold = math.inf
        self._steps = 6 + 3 * cube.dim
        # Alternate steps in all coordinates with steps in the action alone. Where the set is a
        # curved ridge, straight steps along its main direction leave it, and the others do not.
        self._proposals = [_Proposal(cube.dim, first) for first in sorted({0, cube.state_dim})]

    def lower(self, target: float) -> bool:
        """Move to the set {gap ≤ target}. Return False if no point of it could be found."""
        plateaus = 0
        # Each pass keeps a fifth of the volume, so 8 a coordinate allow a fall of 5^8 > 2^18.
        for _ in range(8 * self._cube.dim + _RETRIES):
            cut = float(np.quantile(self.gaps, _SURVIVAL, method="lower"))
            reached = self._exact or cut <= target
            threshold = target if reached else max(target, float(np.nextafter(cut, -math.inf)))
            inside = self.gaps <= threshold
            if inside.any():
                # Divide by all the samples tried, including those that had no survivor.
                self.log_volume += math.log2(inside.mean() / (1 + plateaus))
                self.points, self.gaps = self.points[inside], self.gaps[inside]
                self._threshold, plateaus = threshold, 0
            elif self._exact or (plateaus := plateaus + 1) > _RETRIES:
                return False
            if not self._exact and (
                not reached or len(self.gaps) < self._walkers * self._steps / 2
            ):
                self._walk()
            if reached and not plateaus:
                return True
        return False

    def sample(self, size: int) -> tuple[Floats, Floats]:
        """Return some points of the current set, and their gaps."""
        chosen = self._rng.integers(len(self.gaps), size=size)
        return self.points[chosen], self.gaps[chosen]

    def typical_rise(self, scale: float) -> float:
        """Return the median change of the gap from a point of the set to one within `scale` / 2."""
        points, gaps = self.sample(self._walkers)
        shift = (self._rng.random(points.shape) - 0.5) * scale * self._cube.continuous
        moved = self._cube.gap(self._stage, np.clip(points + shift, 0, 1))
        return float(np.median(np.abs(moved - gaps)))

    def _walk(self) -> None:
        """Replace the sample with every position of Metropolis walks that start from it."""
        # Systematic resampling: evenly spaced starts keep each part of the set at its true share.
        starts = (np.arange(self._walkers) + self._rng.random()) * len(self.gaps) / self._walkers
        points, gaps = self.points[starts.astype(int)], self.gaps[starts.astype(int)]
        visited, visited_gaps = [], []
        for proposal in islice(cycle(self._proposals), self._steps):
            proposed, normal = proposal.draw(points, self._rng)
            proposed_gaps = self._cube.gap(self._stage, proposed)
            accepted = proposed_gaps <= self._threshold
            points = np.where(accepted[:, None], proposed, points)
            gaps = np.where(accepted, proposed_gaps, gaps)
            visited.append(points)
            visited_gaps.append(gaps)
            proposal.adapt(normal[accepted], float(accepted.mean()))
        self.points = np.stack(visited, axis=1).reshape(-1, self._cube.dim)
        self.gaps = np.stack(visited_gaps, axis=1).ravel()


class _Proposal:
    """Gaussian steps in the coordinates from `first` on, shaped like the steps that were accepted.

    The shape must adapt, since a set may be slanted, and a million times longer than it is wide.
    """

    def __init__(self, dim: int, first: int) -> None:
        self._first = first
        self._shape = np.eye(dim - first) * 0.3  # maps a standard normal vector to a step

    def draw(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the proposed points, and the normal vectors that led to them."""
        normal = rng.standard_normal((len(points), len(self._shape)))
        proposed = points.copy()
        proposed[:, self._first :] += normal @ self._shape
        # Wrap around. Rejecting steps that leave the cube would shorten the steps in coordinates
        # that the gap does not depend on.
        return proposed - np.floor(proposed), normal

    def adapt(self, accepted: Floats, rate: float) -> None:
        """Learn from the normal vectors of the steps that stayed inside the set."""
        dim, prior = len(self._shape), 16 * len(self._shape)
        spread = (accepted.T @ accepted + prior * np.eye(dim)) / (len(accepted) + prior)
        spread /= np.trace(spread) / dim
        growth = math.exp(2 * (rate - _ACCEPTANCE))
        _, lengths, axes = np.linalg.svd(np.linalg.cholesky(spread).T @ self._shape * growth)
        self._shape = np.clip(lengths, 1e-14, 0.5)[:, None] * axes

"""Zooming numbers by stage and scale, and the dimensions that their growth gives.

At the scale r = 2^-depth, a stage's near-optimal set is {gap ≤ c1 r}, with c1 = 2(H+1) + 2L. Its
zooming number N is estimated as its volume times r^-d, and z is the slope of log N against log 1/r.
docs/methods/zooming.md has the method.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.zooming.cube import MOST_WORK, Cube
from adaq.zooming.descent import Descent
from adaq.zooming.lipschitz import estimate_lipschitz

_DEPTH = 36  # a gap computed as V* − Q* in doubles is still good to three digits here
_WINDOW = 16  # the most halvings of r over which a slope is fitted
_RESOLVED = 4  # a threshold must be this many times the gap's error
_ROUNDING = 1e-14
_DRIFT = 0.25  # noise cannot explain a larger difference between two slopes
_ROUGH = (
    "Q* is much steeper over short steps than over long ones. If it has a jump or a cusp, "
    "no L exists and Theorem 1 does not apply."
)


@dataclass(frozen=True)
class Zooming:
    """What `measure_zooming` found. Stages count from 0, and `scales[i]` is r = 2^-i."""

    dimension: float
    """z: the largest of `by_stage`."""
    covering_dimension: float
    """d: the growth of `space_numbers` as r falls to 0."""
    by_stage: tuple[float, ...]
    scales: tuple[float, ...]
    numbers: tuple[tuple[float, ...], ...]
    """`numbers[h][i]`: the size of a grid packing of stage h's near-optimal set at `scales[i]`."""
    space_numbers: tuple[float, ...]
    """The same for the whole space."""
    lipschitz: float
    """The L in the threshold (2(H+1) + 2L) r."""
    lipschitz_estimated: bool
    settled: bool
    """False if z is in doubt. `notes` says why."""
    notes: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        """Return the fields as `adaq zoom --json` prints them."""
        return {
            "measured": self.dimension,
            "measured_covering_dim": self.covering_dimension,
            "measured_by_stage": list(self.by_stage),
            "settled": self.settled,
            "lipschitz": self.lipschitz,
            "lipschitz_estimated": self.lipschitz_estimated,
            "scales": list(self.scales),
            "zooming_numbers": [list(stage) for stage in self.numbers],
            "space_numbers": list(self.space_numbers),
            "notes": list(self.notes),
        }


@dataclass
class _Stage:
    """What was measured at one stage.

    Attributes:
        log_volumes: log2 of the near-optimal set's volume, by depth.
        probes: Points and their gaps, by which to tell whether another stage has the same gap.
        steep: Whether the gap near its zeros is steeper than L allows.
        lost: Whether the measurement stopped because no point under the threshold was found.
        floor: The gap's value, if it is above 0 and the same at every point of the last sample.
        error: The largest error in the gap, as stated or as seen.
    """

    log_volumes: list[float] = field(default_factory=list)
    probes: list[tuple[Floats, Floats]] = field(default_factory=list)
    steep: bool = False
    lost: bool = False
    floor: float = 0.0
    error: float = 0.0


def measure_zooming(
    problem: Problem, seed: int = 0, episodes: int | None = None, *, work: float = MOST_WORK
) -> Zooming:
    """Measure the zooming numbers and dimension of the instance that `seed` draws.

    Only the gap is read, and V* if the problem does not state L; never a closed form for z.
    The result depends on the arguments alone. Only a problem that depends on K needs `episodes`.
    Raises RunError if it takes more than `work`, which by default is a few seconds' worth.
    """
    if not problem.has_gap:
        raise InputError(f"{problem.kind} has no gap function, so z cannot be measured")
    cube = Cube(problem._with_budget(episodes), seed, work)
    rng, error = np.random.default_rng(seed), cube.error
    lipschitz, rough = problem.lipschitz, False
    if lipschitz is None:
        lipschitz, rough = estimate_lipschitz(cube, problem.horizon, error, rng)
    c1 = 2 * (problem.horizon + 1) + 2 * lipschitz

    stages: list[_Stage] = []
    distinct: list[_Stage] = []
    for h in range(problem.horizon):
        # Stages often share a gap. Only the latest are tried, to keep the cost linear in H.
        stage = next((seen for seen in distinct[::-1][:4] if _same_gap(cube, h, seen)), None)
        if stage is None:
            distinct.append(stage := _descend(cube, h, c1, error, rng))
        stages.append(stage)

    scales = [2.0**-i for i in range(min(len(stage.log_volumes) for stage in stages))]
    by_stage = [_dimension(cube, stage.log_volumes) for stage in stages]
    doubts = _doubts(cube, stages, by_stage)
    if problem._needs_budget:
        doubts.append(
            f"The problem depends on K, and this is its instance for K = {episodes:,}. Its z says "
            "nothing of the exponent across budgets, which is at most (d+1)/(d+2)."
        )
    return Zooming(
        dimension=max(by_stage),
        covering_dimension=_dimension(cube, [0.0] * len(scales)),
        by_stage=tuple(by_stage),
        scales=tuple(scales),
        numbers=tuple(_numbers(cube, scales, stage) for stage in stages),
        space_numbers=tuple(cube.packing(r) for r in scales),
        lipschitz=float(lipschitz),
        lipschitz_estimated=problem.lipschitz is None,
        settled=not doubts,
        notes=(*doubts, _ROUGH) if rough else tuple(doubts),
    )


def _descend(cube: Cube, h: int, c1: float, error: float, rng: np.random.Generator) -> _Stage:
    """Measure the set {gap_h ≤ c1 r} for r = 1, 1/2, ..., until the gap's error hides it."""
    descent = Descent(cube, h, rng)
    stage = _Stage(
        probes=[descent.sample(4 * cube.batch)], error=max(error, _rounding(descent.gaps))
    )
    threshold = math.inf
    # In many dimensions r^-d would overflow a double before the full depth.
    for depth in range(min(_DEPTH, 800 // cube.dim) + 1):
        r = 2.0**-depth
        # A true gap is never negative, so a negative value measures the gap's error.
        stage.error = max(stage.error, -float(descent.gaps.min()))
        if depth and c1 * r < _RESOLVED * stage.error:
            break
        # Volume times r^-d counts the cells of side r only if the set is at least one cell thick.
        # Under Assumption 2 it is, since the gap rises by at most L r within a cell. Otherwise the
        # threshold is held high enough to make it so.
        thick = 2 * descent.typical_rise(r) if depth else 0.0
        stage.steep |= thick > c1 * r and depth > _WINDOW // 2
        threshold = min(threshold, max(c1 * r, thick))
        if not descent.lower(threshold):
            stage.lost = True
            if depth > _WINDOW // 2:
                del stage.log_volumes[
                    -3:
                ]  # the volume collapses as the threshold nears the least gap
            break
        stage.log_volumes.append(descent.log_volume)
        stage.probes.append(descent.sample(cube.batch // 16))
    stage.log_volumes = stage.log_volumes or [0.0]
    least = float(descent.gaps.min())
    if least > max(stage.error, _ROUNDING) and np.ptp(descent.gaps) <= _ROUNDING:
        stage.floor = least
    return stage


def _rounding(gaps: Floats) -> float:
    """Return the error of gaps that were computed in single precision, or 0 if they were not."""
    single = len(np.unique(gaps)) > 1000 and (gaps.astype(np.float32) == gaps).all()
    return 4 * float(np.finfo(np.float32).eps) * max(1.0, float(gaps.max())) if single else 0.0


def _same_gap(cube: Cube, h: int, stage: _Stage) -> bool:
    """Tell whether stage h has this stage's gap, over the cube and in each near-optimal set."""
    points, gaps = (np.concatenate(part) for part in zip(*stage.probes, strict=True))
    return np.allclose(cube.gap(h, points), gaps, rtol=0, atol=1e-12)


def _numbers(cube: Cube, scales: list[float], stage: _Stage) -> tuple[float, ...]:
    # Every state has an optimal action, so the set packs at least as many points as the states do.
    states = slice(cube.state_dim)
    return tuple(
        max(cube.packing(r) * 2.0**log_volume, cube.packing(r, states))
        for r, log_volume in zip(scales, stage.log_volumes, strict=False)
    )


def _window(log_volumes: list[float]) -> int:
    """Return how many halvings to fit: half of those at which the set is not the whole cube."""
    shrinking = sum(log_volume < 0 for log_volume in log_volumes)
    return min(max(shrinking // 2, 2), _WINDOW)


def _dimension(cube: Cube, log_volumes: list[float], window: int | None = None) -> float:
    """Fit log N against log 1/r at the finest scales. N is the volume times r^-d."""
    tail = log_volumes[-(window or _window(log_volumes)) - 1 :]
    slope = float(np.polyfit(range(len(tail)), tail, 1)[0]) if len(tail) > 1 else 0.0
    states, whole = cube.continuous[: cube.state_dim].sum(), cube.continuous.sum()
    return round(float(np.clip(whole + slope, states, whole)), 3)


def _doubts(cube: Cube, stages: list[_Stage], by_stage: list[float]) -> list[str]:
    """Return the reasons, if any, why the largest slope may not be the true z."""
    if not cube.continuous.any():
        return []
    doubts: dict[str, str] = {}
    for h, (stage, z) in enumerate(zip(stages, by_stage, strict=True)):
        depth, window = len(stage.log_volumes) - 1, _window(stage.log_volumes)
        if stage.steep:
            doubts.setdefault(
                "steep",
                f"At stage {h} the gap near its zeros is steeper than L allows, so Assumption 2 "
                "fails or L is too small. The set was widened to a cell's thickness, which can "
                "overstate z.",
            )
        if stage.floor:
            doubts.setdefault(
                "needle",
                f"z cannot be measured: at stage {h} the gap is {stage.floor:.2g} at all the best "
                "points that were found. Either it does not reach 0, or the optimum is a needle "
                f"finer than the scales tried, down to r = 2^-{depth}, and so too small to find.",
            )
        elif stage.lost:
            doubts.setdefault(
                "lost",
                f"At stage {h} the near-optimal set was lost below r = 2^-{depth}. The gap does "
                "not reach 0, or does so only in a spot too small to find. z may be smaller.",
            )
        if stage.steep or stage.lost or z < max(by_stage) - _DRIFT:
            continue
        coarser = _dimension(cube, stage.log_volumes[:-window], max(window // 2, 2))
        if depth < 2 * window or (depth < _WINDOW and stage.log_volumes[-1] > -2):
            doubts.setdefault(
                "coarse",
                f"At stage {h} the gap's error, {stage.error:.2g} at worst, hides the scales below "
                f"r = 2^-{depth}, where the near-optimal set is still large. z may be smaller.",
            )
        elif abs(coarser - z) > _DRIFT:
            doubts.setdefault(
                "drift",
                f"At stage {h} the slope is {z:.2f} from r = 2^-{depth - window} to 2^-{depth} but "
                f"{coarser:.2f} just above, so it may not have reached its limit.",
            )
    return list(doubts.values())

"""The visited dimension v: that of the near-optimal pairs to which good policies go.

The policy π_r plays a random near-optimal action at each step. N(r) is the fewest cells of side r
that hold 95% of its steps at one stage. v is the largest slope of log N against log 1/r, over the
stages. (v+1)/(v+2) is a prediction of the exponent, not a theorem.
docs/methods/visited.md has the method.
"""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats, Ints
from adaq.engine.rng import Purpose, generator
from adaq.mdps.problem import Problem
from adaq.zooming.cube import Cube
from adaq.zooming.near_optimal import NearOptimal

HELD = 0.95
# The scales are r = 2^-depth. Each gets more episodes until the cells that hold HELD of the states
# have _LEAST_VISITS each. Past _DEEP_ENOUGH, none gets more than _MANY_EPISODES.
_DEPTHS, _DEEP_ENOUGH = range(2, 19), 12
_LEAST_VISITS, _FEWEST_EPISODES, _MANY_EPISODES = 4, 2**10, 2**17
_MOST_STATES, _KEPT_STATES = 2**21, 2**15
# Playing may call the problem this often, and measuring its actions twice as often. A problem that
# runs in Python gets a hundredth of the calls.
_MOST_CALLS = 24_000_000
_RESOLVED = 4  # A threshold must be this many times the gap's error.
_MOST_LOST = 0.02  # The share of the steps at which no near-optimal action may be found.
_DRIFT = 0.25  # The slopes over the two halves of the scales may differ by this much.


class Visited(NamedTuple):
    """v, or None with a `note` on why there is none."""

    dimension: float | None
    note: str = ""


def measure_visited(problem: Problem, most: float = math.inf, seed: int = 0) -> Visited:
    """Measure v from `reset`, `step` and `gap`, and clip it to `most`, which may be z."""
    if problem._needs_budget:
        return Visited(None, "The problem depends on K, so no single v describes it.")
    if not problem.covering_dim:
        return Visited(0.0)
    cube, rng = Cube(problem, seed), generator(seed, Purpose.AGENT)
    calls = _MOST_CALLS if cube.compiled else _MOST_CALLS // 100
    stages = range(problem.horizon)
    player, meter = (
        NearOptimal(cube.instance, problem.action_levels, rng, n * calls) for n in (1, 2)
    )
    # Near-optimal means a gap of at most unit × r. No constant changes a slope, and with this one
    # the sets are small from the first scales on, however small the gaps are.
    points = rng.random((cube.batch, cube.dim))
    unit = max(float(np.mean([cube.gap(h, points) for h in stages])), 1e-9)
    depths = [depth for depth in _DEPTHS if unit / 2**depth >= _RESOLVED * cube.error]

    visits = dict(_visits(player, problem, depths, unit, rng))
    window = np.array([depth for depth in visits if 2 * depth >= max(visits)])
    if len(window) < 3:
        limit = "the gap's error" if len(visits) == len(depths) else "the search"
        return _unsettled(f"it needs finer scales than {limit} allows")

    # The fewer the scales, the more precise each must be.
    affordable = calls / (len(stages) * sum(meter.cost(unit / 2**depth) for depth in window))
    count = int(max(min(2**15 / len(window) ** 3, affordable), 24))
    free, slopes = problem.action_levels.count(0), []
    for stage in stages:
        counts = []
        for depth in window.tolist():
            states, state_masses, weights = _probes(*visits[depth][stage], count, rng)
            shares = meter.shares(stage, states, unit / 2**depth)
            if meter.calls_left < 0:
                return _unsettled(f"the search ran out of calls of the problem at stage {stage}")
            if np.mean(shares == 0) > 0.25:
                return _unsettled(f"the search for near-optimal actions failed at stage {stage}")
            shares[shares == 0] = np.median(shares)
            masses = state_masses, state_masses / (shares * 2.0 ** (depth * free))
            counts.append([math.log2(_cells(mass, weights)) for mass in masses])
        # A cusp makes the actions' set thinner than a cell, but each state still takes one.
        slopes += [_slopes(window, logs) for logs in np.transpose(counts)]
    v, coarse, fine = np.clip(max(slopes, key=itemgetter(0)), 0, min(most, problem.covering_dim))
    if abs(coarse - fine) > _DRIFT:
        ends = f"r = 2^-{window[0]} and 2^-{window[-1]}"
        return _unsettled(f"its slope moves from {coarse:.2f} to {fine:.2f} between {ends}")
    return Visited(round(float(v), 2))


def _unsettled(why: str) -> Visited:
    return Visited(None, f"v has not settled: {why}.")


def _visits(
    player: NearOptimal,
    problem: Problem,
    depths: list[int],
    unit: float,
    rng: np.random.Generator,
) -> Iterator[tuple[int, list[tuple[Floats, Floats]]]]:
    """Play π_r at each scale that can be resolved. Yield each stage's states with their masses."""
    horizon, axes = problem.horizon, np.flatnonzero(np.array(problem.state_levels) == 0)
    room = 3 * _MOST_STATES // (horizon * max(problem.state_dim, 3))  # To limit memory.
    fewest = max(min(_FEWEST_EPISODES, player.calls_left // (2000 * horizon)), 16)
    wanted, states = fewest, np.zeros((horizon, 0, problem.state_dim))
    for depth in depths:
        # Start states do not depend on the policy, so a bandit reuses them at every scale.
        states = states[:, : None if horizon == 1 else 0]
        while True:
            most = min(room, _MANY_EPISODES) if depth > _DEEP_ENOUGH else room
            if (wanted := min(wanted, most)) > states.shape[1]:
                more, lost = player.play(horizon, wanted - states.shape[1], unit / 2**depth)
                if player.calls_left < 0 or lost > _MOST_LOST * horizon * more.shape[1]:
                    return
                states = np.concatenate([states, more], axis=1)
            visits = np.array([_cell_visits(each, axes, depth, rng) for each in states])
            if np.quantile(visits, 1 - HELD, axis=1).min() >= _LEAST_VISITS:
                break
            if wanted == most:
                return
            wanted *= 2
        kept = states[:, :_KEPT_STATES].copy(), visits[:, :_KEPT_STATES] / states.shape[1]
        yield depth, list(zip(*kept, strict=True))


def _cell_visits(points: Floats, axes: Ints, depth: int, rng: np.random.Generator) -> Floats:
    """Count the points in each point's cell, along these axes.

    The counts vary a little with the grid's offset, so small samples are counted on several
    grids. These wrap around the cube, which keeps the number of cells the same.
    """
    grids = int(np.clip(2**15 // len(points), 1, 16))
    visits = np.zeros(len(points))
    for _ in range(grids):
        keys = np.zeros(len(points), np.int64)
        for axis in axes:
            cell = (points[:, axis] * 2**depth + rng.random()).astype(np.int64) & (2**depth - 1)
            keys = keys * (2**depth + 1) + cell  # In many dimensions it wraps around, as a hash.
        if not 0 <= keys.min() <= keys.max() < 4 * len(keys):
            keys = np.unique(keys, return_inverse=True)[1]
        visits += np.bincount(keys)[keys]
    return visits / grids


def _probes(states: Floats, masses: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
    """Sample the states whose actions will be measured. Return them, their masses and weights.

    Cells of small mass are numerous, so they are oversampled.
    """
    order = np.argsort(masses)
    light = 1 / np.maximum(masses[order], np.quantile(masses[order], 1 - HELD))
    chances = (1 + light / light.mean()) / (2 * len(order))
    picks = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(count) + rng.random()) / count)
    weights = 1 / chances[picks]
    return [states[order[picks]], masses[order[picks]], weights / weights.sum()]


def _cells(masses: Floats, weights: Floats) -> float:
    """Count the heaviest cells that hold HELD of the steps. A cell of mass m holds m of them.

    >>> round(_cells(np.array([0.5, 0.01]), np.array([0.5, 0.5])))  # One cell, and 45 light ones.
    46
    """
    order = np.argsort(-masses)
    held = np.diff(np.minimum(np.cumsum(weights[order]), HELD), prepend=0)
    return float(held @ (1 / masses[order]))


def _slopes(depths: Floats, logs: Floats) -> tuple[float, ...]:
    """Fit the slope over all the depths, over their coarser half, and over their finer half."""
    half = len(depths) // 2 + 1
    parts = slice(None), slice(half), slice(-half, None)
    return tuple(float(np.polyfit(depths[part], logs[part], 1)[0]) for part in parts)

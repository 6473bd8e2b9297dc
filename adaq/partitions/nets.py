"""Balls of a finite metric space, made by greedy nets.

A ball of level l has radius 1/(H 2^l), and is open. No two balls of one level share a centre, so
the ball of level l around point c is number l·N + c, where N is the number of points.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Ints, Record, Records, compiled, not_inlined, to_int64
from adaq.engine.memory import constant, record, row
from adaq.engine.rng import Stream, uniform

ABSENT, BUFFERING, ACTIVE, SPLIT = range(4)
BALL = row(
    q=np.float64,
    updates=np.int64,
    plays=np.int64,
    status=np.int32,
    states=np.int32,  # At how many states it is relevant.
)
_MOST_LEVELS = 32


class Nets(NamedTuple):
    distances: Floats
    nearest: Floats  # From each point to any other.
    balls: Records  # [stage, ball]
    first_over: NDArray[np.int32]  # [stage, l·N + point]: its first ball of level l, or -1.
    finest: NDArray[np.int32]  # [stage, point]: the level of the smallest active ball around it.
    relevant: NDArray[np.int32]  # [stage, state, i]: the balls that can be played there.
    lengths: Ints  # [stage, state]: how many those are.
    used: Record
    actions: int


def first_nets(distances: Floats, horizon: int, actions: int) -> Nets:
    """Return a greedy 1/H-net at each stage, with Q = H."""
    count = len(distances)
    nearest = np.where(np.eye(count, dtype=bool), np.inf, distances).min(axis=1)
    halvings = -math.log2(horizon * min(nearest.min(), 1))
    size = count * min(2 + max(math.ceil(halvings), 0), _MOST_LEVELS)
    balls, first_over = np.zeros(size, BALL), np.full(size, -1, np.int32)
    relevant: list[list[int]] = [[] for _ in range(count // actions)]
    for centre in range(count):
        if first_over[centre] < 0:
            inside = distances[centre] < 1 / horizon
            first_over[:count][inside & (first_over[:count] < 0)] = centre
            states = np.flatnonzero(inside.reshape(-1, actions).any(axis=1))
            balls[centre] = horizon, 0, 0, ACTIVE, len(states)
            for state in states:
                relevant[state].append(centre)
    lengths = np.array([len(found) for found in relevant])
    lists = np.array([found + [0] * (lengths.max() - len(found)) for found in relevant], np.int32)
    used = record(longest=np.int64, playable=np.int64)
    used[()] = lengths.max(), horizon * np.count_nonzero(balls["status"])
    staged = (balls, first_over, np.zeros(count, np.int32), lists, lengths)
    copies = [np.repeat(array[None], horizon, axis=0) for array in staged]
    return Nets(distances, constant(nearest), *copies, used, actions)  # type: ignore[call-arg, arg-type]


@compiled
def inverse_radius(n: Nets, ball: int) -> float:
    return float(len(n.balls) << (ball // len(n.nearest)))


@compiled
def can_split(n: Nets, ball: int) -> bool:
    """A ball of one point has diameter 0, and so an infinite N_split."""
    count = len(n.nearest)
    return bool(n.nearest[ball % count] < 1 / inverse_radius(n, ball)) and (
        ball + count < n.balls.shape[1]
    )


@compiled
def holds(n: Nets, ball: int, point: int) -> bool:
    return bool(n.distances[ball % len(n.nearest), point] < 1 / inverse_radius(n, ball))


@compiled
def in_domain(n: Nets, h: int, ball: int, point: int) -> bool:
    return bool(n.finest[h, point] == ball // len(n.nearest)) and holds(n, ball, point)


@compiled
def best_ball(n: Nets, h: int, state: int) -> int:
    """Return the relevant ball with the largest Q; if tied, the lowest action at its centre."""
    best = to_int64(n.relevant[h, state, 0])
    for i in range(1, n.lengths[h, state]):
        ball = to_int64(n.relevant[h, state, i])
        q, best_q = n.balls[h, ball].q, n.balls[h, best].q
        if q > best_q or (q == best_q and (ball % n.actions, ball) < (best % n.actions, best)):
            best = ball
    return best


@not_inlined
def slice_size(n: Nets, h: int, ball: int, state: int) -> int:
    size = 0
    for point in range(state * n.actions, (state + 1) * n.actions):
        size += in_domain(n, h, ball, point)
    return size


@compiled
def draw_action(n: Nets, h: int, ball: int, state: int, stream: Stream) -> int:
    """Draw uniformly from the actions a with (state, a) in the ball's domain."""
    left, action = int(uniform(stream) * slice_size(n, h, ball, state)), -1
    while left >= 0:
        action += 1
        left -= in_domain(n, h, ball, state * n.actions + action)
    return action


@compiled
def child_at(n: Nets, h: int, ball: int, point: int) -> int:
    count = len(n.nearest)
    return to_int64(n.first_over[h, (ball // count + 1) * count + point])


@not_inlined
def split(n: Nets, h: int, ball: int) -> None:
    """Cover the ball's domain with buffering balls of half its radius.

    A neighbour's child that already covers a point serves both parents. That keeps the centres of
    one level a radius apart, as the separation lemma asks.
    """
    count = len(n.nearest)
    level = (ball // count + 1) * count
    for centre in range(count):
        if in_domain(n, h, ball, centre) and n.first_over[h, level + centre] < 0:
            child = n.balls[h, level + centre]
            child.status, child.q = BUFFERING, len(n.balls)
            for point in range(count):
                if n.first_over[h, level + point] < 0 and holds(n, level + centre, point):
                    n.first_over[h, level + point] = level + centre
    n.balls[h, ball].status = SPLIT


@not_inlined
def activate(n: Nets, h: int, new: int) -> None:
    n.balls[h, new].status = ACTIVE
    for state in range(n.lengths.shape[1]):
        touched = False
        for point in range(state * n.actions, (state + 1) * n.actions):
            if holds(n, new, point):
                n.finest[h, point], touched = max(n.finest[h, point], new // len(n.nearest)), True
        if not touched:
            continue
        relevant, kept = n.relevant[h, state], 0
        relevant[n.lengths[h, state]] = new
        n.used.playable += n.balls[h, new].states == 0
        n.balls[h, new].states += 1
        for i in range(n.lengths[h, state] + 1):
            ball = to_int64(relevant[i])
            if slice_size(n, h, ball, state):
                relevant[kept] = ball
                kept += 1
            else:
                n.balls[h, ball].states -= 1
                n.used.playable -= n.balls[h, ball].states == 0
        n.lengths[h, state], n.used.longest = kept, max(n.used.longest, kept)

"""The near-optimal actions {a : gap(x, a) ≤ threshold} of single states, found from the gap alone.

`play` runs episodes that take such an action at each step, and `shares` measures how much of the
action space they fill. Both are compiled, since they ask for the gap millions of times.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adaq.base.instance import Instance
from adaq.engine.calls import BY_CALLS, Buffers, Callee, judge_by_call
from adaq.engine.jit import Floats, Ints, Record, compiled, copy, not_inlined
from adaq.engine.kernel import Kernel, raising
from adaq.engine.memory import record
from adaq.engine.rng import Stream, stream_of, uniform
from adaq.errors import RunError

_PLAY, _MEASURE = range(2)
_reset, _step, _ = BY_CALLS
# A search that ends at a local optimum of the reward restarts, up to this many times in all.
_TRIES = 3


class _Memory(NamedTuple):
    problem: Callee
    stream: Stream
    io: Record
    levels: Ints  # Of the actions.
    states: Floats  # [stage, episode] when playing, and [0, state] when measuring.
    shares: Floats
    walkers: Floats
    gaps: Floats  # Of the walkers.
    reach: Floats  # Along each axis of the actions.
    trial: Floats


@compiled
def _centre(m: _Memory, a: Floats, target: Floats) -> None:
    """Copy an action, with each discrete coordinate moved to the middle of its interval."""
    for j in range(len(a)):
        n = m.levels[j]
        target[j] = (min(math.floor(a[j] * n), n - 1) + 0.5) / n if n else a[j]


@not_inlined
def _gap(m: _Memory, h: int, x: Floats, a: Floats) -> float:
    """Return the gap, with noise to break ties. After an error or too many calls, return 0."""
    if not m.io.sound or m.io.calls > m.io.most_calls:
        return 0.0
    _centre(m, a, m.problem.buffers.action)
    m.io.sound, _, gap = judge_by_call(m.problem, h, x, m.problem.buffers.action)
    m.io.calls += 1
    return float(gap - 1e-4 * m.io.threshold * uniform(m.stream))


@compiled
def _draw_uniform(m: _Memory, h: int, x: Floats, a: Floats) -> float:
    for j in range(len(a)):
        a[j] = uniform(m.stream)
    return _gap(m, h, x, a)


@compiled
def _other_walker(m: _Memory, i: int) -> int:
    """Draw any walker but i."""
    return (i + 1 + int(uniform(m.stream) * (len(m.gaps) - 1))) % len(m.gaps)


@compiled
def _walk(m: _Memory, h: int, x: Floats, i: int, limit: float) -> None:
    """Take a Metropolis step with walker i, inside {gap < limit}.

    The step is a multiple of the difference of two walkers, so it has the shape of the set. Now
    and then one coordinate is drawn afresh instead, in case the set has several parts.
    """
    one, other = _other_walker(m, i), _other_walker(m, i)
    afresh = int(uniform(m.stream) * len(m.trial)) if one == other else -1
    length = uniform(m.stream) * (afresh < 0)
    for j in range(len(m.trial)):
        m.trial[j] = m.walkers[i, j] + length * (m.walkers[one, j] - m.walkers[other, j])
        if j == afresh:
            m.trial[j] = uniform(m.stream)
        if not 0.0 <= m.trial[j] <= 1.0:
            return
    gap = _gap(m, h, x, m.trial)
    if gap < limit:
        copy(m.trial, m.walkers[i])
        m.gaps[i] = gap


@not_inlined
def _share(m: _Memory, h: int, x: Floats) -> float:
    """Return the share of the actions that are near-optimal, or 0 if none is found.

    This is nested sampling (Skilling, 2006). The worst of n uniform walkers is replaced by one with
    a lower gap, so the set that they are spread over shrinks by 1/n. It leaves them near-optimal.
    """
    count, dim = m.walkers.shape
    for _ in range(_TRIES):
        for i in range(count):
            m.gaps[i] = _draw_uniform(m, h, x, m.walkers[i])
        share = 1.0
        while share > m.io.least_share:
            worst = 0
            for i in range(count):
                worst = i if m.gaps[i] > m.gaps[worst] else worst
            limit = m.gaps[worst]
            if limit <= m.io.threshold:
                return share
            share *= 1 - 1 / count
            source = _other_walker(m, worst)
            copy(m.walkers[source], m.walkers[worst])
            m.gaps[worst] = m.gaps[source]
            for _ in range(2 + 5 * dim):
                _walk(m, h, x, worst, limit)
    return 0.0


@compiled
def _descend(m: _Memory, h: int, x: Floats, a: Floats) -> bool:
    """Move `a` downhill from a random action, one axis at a time. Say if it got near-optimal.

    It is far cheaper than `_share`, but gets stuck in a narrow, slanted valley.
    """
    gap, inside = _draw_uniform(m, h, x, a), 0
    for j in range(len(a)):
        m.reach[j] = 0.5
    for _ in range(m.io.rounds):
        # It goes on for a little inside the set, so as not to stay at its edge.
        inside += gap <= m.io.threshold
        if inside > 2:
            break
        for j in range(len(a)):
            before = a[j]
            a[j] += m.reach[j] * (2 * uniform(m.stream) - 1)
            found = _gap(m, h, x, a) if 0.0 <= a[j] <= 1.0 else math.inf
            if found <= max(gap + 1e-4 * m.io.threshold, m.io.threshold):
                gap, m.reach[j] = found, min(1.5 * m.reach[j], 0.5)
            else:
                a[j], m.reach[j] = before, 0.6 * m.reach[j]
    return bool(gap <= m.io.threshold)


@compiled
def _choose(m: _Memory, h: int, x: Floats, a: Floats) -> None:
    for _ in range(_TRIES):
        if _descend(m, h, x, a):
            return
    m.io.lost += _share(m, h, x) == 0
    copy(m.walkers[0], a)


@compiled
def _serve(m: _Memory, operation: int) -> None:
    io, a = m.io, m.walkers[0]
    horizon, count, _ = m.states.shape
    for i in range(count):
        if not io.sound or io.calls > io.most_calls:
            return
        if operation == _MEASURE:
            m.shares[i] = _share(m, io.stage, m.states[0, i])
            continue
        io.stage, io.sound = -1, _reset(m.problem, m.states[0, i])
        io.calls += 1
        for h in range(horizon - 1):
            if io.sound:
                io.stage = h
                _choose(m, h, m.states[h, i], a)
                _centre(m, a, a)
            if io.sound:
                io.sound = _step(m.problem, h, m.states[h, i], a, m.states[h + 1, i])[0]


class NearOptimal:
    """Searches one instance, and stops once it has called the problem `most_calls` times."""

    def __init__(
        self, instance: Instance, levels: tuple[int, ...], rng: np.random.Generator, most_calls: int
    ) -> None:
        self._instance, self._levels = instance, np.array(levels, np.int64)
        self._stream = stream_of(rng.spawn(1)[0])
        whole = dict.fromkeys(("stage", "calls", "most_calls", "lost", "rounds"), np.int64)
        self._io = record(threshold=np.float64, least_share=np.float64, sound=np.bool_, **whole)
        self._io["most_calls"] = most_calls

    @property
    def calls_left(self) -> int:
        """Negative if the last answer was cut short."""
        return int(self._io["most_calls"] - self._io["calls"])

    def cost(self, threshold: float) -> float:
        """Estimate the calls that `shares` makes for one state, if the gap rises linearly."""
        dim = len(self._levels)
        return (16 + 4 * dim) * (1 + 4 * dim) * dim * max(-math.log(threshold), 1)

    def play(self, horizon: int, episodes: int, threshold: float) -> tuple[Floats, int]:
        """Return the states by stage and episode, and how many had no near-optimal action."""
        states = np.zeros((horizon, episodes, len(self._instance.buffers.state)))
        self._run(_PLAY, states, threshold)
        return states, int(self._io["lost"])

    def shares(self, stage: int, states: Floats, threshold: float) -> Floats:
        """Estimate the near-optimal share of each state's actions. It is 0 where none was found."""
        self._io["stage"] = stage
        return self._run(_MEASURE, np.ascontiguousarray(states[None]), threshold)

    def _run(self, operation: int, states: Floats, threshold: float) -> Floats:
        io, instance, dim = self._io, self._instance, len(self._levels)
        io["threshold"], io["sound"], io["lost"] = threshold, True, 0
        # Even at a cusp, or among very many discrete actions, the set is larger than this.
        io["least_share"] = max((1e-3 * threshold**2) ** dim, 1e-300)
        io["rounds"] = 20 - 5 * math.log2(threshold)
        shares, walkers = np.zeros(states.shape[1]), np.zeros((16 + 4 * dim, dim))
        room: Any = np.zeros(len(walkers)), np.zeros(dim), np.zeros(dim)
        # As plain arrays, the buffers let problems of all dimensions share one compiled kernel.
        problem = Callee(instance.kernel.link, Buffers(*map(np.asarray, instance.buffers)))
        memory = _Memory(problem, self._stream, io, self._levels, states, shares, walkers, *room)
        with raising():
            Kernel(_serve, memory)(operation)
        if not io["sound"]:
            raise RunError(instance.explain(start=io["stage"] < 0))
        return shares

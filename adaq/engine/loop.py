"""The episode loop. Every run of every agent goes through it.

At each state it calls `value`, and then `act`. It calls `observe` after `value` of the next state.
So an agent may choose its action in `value`, and needs to look up each state only once.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from adaq.engine.calls import in_cube
from adaq.engine.dynamics import Dynamics
from adaq.engine.jit import Floats, Ints, Record, Records, compiled, copy
from adaq.engine.kernel import Body
from adaq.engine.memory import row

# Why the loop returned.
DONE, NEEDS_ROOM, BAD_START, BAD_ACTION, BAD_STEP = range(5)

# One row of a curve: the sums so far. Results folders store rows in this layout.
TALLY = row(
    episode=np.int64,
    regret=np.float64,
    realized_regret=np.float64,
    reward=np.float64,
    cells=np.int64,
    shortfall=np.float64,
    short_steps=np.float64,
)
PROGRESS = row(rows=np.int64, stage=np.int64, status=np.int64)


class Loop(NamedTuple):
    """The memory of the loop's kernel."""

    agent: Any
    rng: Any
    problem: Any
    points: Any  # Scratch for x and x'.
    horizon: int
    candidates: int  # How many start states an adversary chooses from.
    checkpoints: Ints
    curve: Records
    tally: Record
    progress: Record
    ended: Ints  # 1 once the agent's `_end_episode` has been called for the latest episode.
    bad_action: Floats
    learns: int  # 0 to play the agent's current policy without calling `observe`.


@compiled
def _record(tally: Record, row: Record, cells: int) -> None:
    row.episode, row.cells, row.reward = tally.episode, cells, tally.reward
    row.regret, row.realized_regret = tally.regret, tally.realized_regret
    row.shortfall, row.short_steps = tally.shortfall, tally.short_steps


@cache
def episode_loop(dynamics: Dynamics, adversarial: bool) -> Body:
    """Return the kernel body that plays up to episode `stop`, which is its operation."""
    reset, step, judge = dynamics

    @compiled
    def worst_start(m: Loop) -> bool:
        """Try the agent on several start states, and keep the one where its gap is largest."""
        x, worst = m.points
        largest = -math.inf
        for _ in range(m.candidates):
            if not reset(m.problem, x):
                return False
            m.agent.value(0, x)
            a = m.agent.act(0, x, m.rng)
            # An invalid action is not reported here, but when an episode plays one.
            gap = judge(m.problem, 0, x, a)[2] if in_cube(a) else 0.0
            if gap > largest:
                largest = gap
                copy(x, worst)
        copy(worst, x)
        return True

    @compiled
    def drawn_start(m: Loop) -> bool:
        return reset(m.problem, m.points[0])

    start = worst_start if adversarial else drawn_start

    @compiled
    def play(m: Loop, stop: int) -> None:
        agent, tally, progress = m.agent, m.tally, m.progress
        x, x_next = m.points
        pause = tally.episode  # The next episode at which to record or to stop.
        ended = m.ended[0] != 0
        while True:
            ended = ended or agent._end_episode()
            if not (ended and agent._has_room()):
                progress.status, m.ended[0] = NEEDS_ROOM, ended
                return
            if tally.episode == pause:
                rows = progress.rows
                if rows < len(m.curve) and tally.episode == m.checkpoints[rows]:
                    _record(tally, m.curve[rows], agent._count())
                    progress.rows += 1
                if tally.episode == stop:
                    progress.status, m.ended[0] = DONE, 1
                    return
                pause = min(stop, m.checkpoints[progress.rows])
            if not start(m):
                progress.stage, progress.status = 0, BAD_START
                return
            v = agent.value(0, x)
            best = gaps = rewards = shortfall = short_steps = 0.0
            for h in range(m.horizon):
                a = agent.act(h, x, m.rng)
                if not in_cube(a):
                    copy(a, m.bad_action)
                    progress.stage, progress.status = h, BAD_ACTION
                    return
                sound, reward, v_star, gap = step(m.problem, h, x, a, x_next)
                if not sound:
                    progress.stage, progress.status = h, BAD_STEP
                    return
                v_next = agent.value(h + 1, x_next) if h + 1 < m.horizon else 0.0
                if m.learns:
                    agent.observe(h, x, a, reward, x_next)
                best = v_star if h == 0 else best
                gaps += gap
                rewards += reward
                shortfall += max(v_star - v, 0.0)
                short_steps += v < v_star
                v = v_next
                copy(x_next, x)
            ended = not m.learns
            tally.episode += 1
            tally.regret += gaps
            tally.realized_regret += best - rewards
            tally.reward += rewards
            tally.shortfall += shortfall
            tally.short_steps += short_steps

    return play

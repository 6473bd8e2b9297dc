"""How far the regret that a run records may be from the true one, when V* comes from a grid.

The tables Q and V are interpolated between grid points, but the model can be asked anywhere. Call

    residual(x, a) = mean of [reward + V(next state)] - Q(x, a).

It is zero on the grid. A run records the sum of V(x) - Q(x, a) over its steps, which telescopes:

    recorded regret - true regret = (the episode's mean sum of residuals) - (V* - V at the start).

The last term is a sum of residuals too: along the best policy, with V(x) in place of Q(x, a).
So both terms are measured by playing episodes on the model. The first depends on the agent, so
three policies are tried. The second is also the whole error of `realized_regret`.
"""

from typing import Any, Literal

import numpy as np

from adaq.engine.jit import Floats
from adaq.usercode.problems.grid import Outcomes, Solution, ask_model, grid_points, look_up

# Each policy plays about this many steps, in a number of episodes between the two limits.
_STEPS, _FEWEST_EPISODES, _MOST_EPISODES = 512, 4, 128
# An agent plays none of the three policies exactly, so their largest error is doubled.
_MARGIN = 2
# The search for the best action: its radius falls from one cell of the grid to 1/64 of that.
_RADII = 0.5 ** np.arange(0, 6.5, 0.5)


def regret_error(problem: Any, solution: Solution) -> float:
    """Estimate the error per episode, in the problem's units. It is the same in every call."""
    if problem._finite:
        return 0.0
    player = _Player(problem, solution)
    of_best, value_error = player.play("best")
    sums = (of_best, player.play("nearly best")[0], player.play("random")[0])
    errors = (value_error, *(of_policy - value_error for of_policy in sums))
    low, high = problem.reward_range
    return float(_MARGIN * max(np.abs(error).mean() for error in errors) * (high - low))


class _Player:
    """Plays many episodes side by side on the model, in the unit cube."""

    def __init__(self, problem: Any, solution: Solution) -> None:
        self._problem, self._solution = problem, solution
        self._states, self._actions = problem.state_levels, problem.action_levels
        self._rng = np.random.default_rng(0)
        episodes = np.clip(_STEPS // problem.horizon, _FEWEST_EPISODES, _MOST_EPISODES)
        starts = [problem.reset(self._rng) if self._states else None for _ in range(episodes)]
        self._starts = np.array([problem.state_space.to_unit(x, "the start state") for x in starts])

    def play(self, policy: Literal["best", "nearly best", "random"]) -> tuple[Floats, Floats]:
        """Return each episode's sum of residuals, and the same with V(x) in place of Q(x, a).

        "nearly best" strays by up to a cell in its actions and next states. It finds a peak that
        lies between grid points, which "best" misses, as V leads it onto a grid point.
        """
        s, x = self._solution, self._starts
        of_q, of_v = np.zeros((2, len(x)))
        stray = float(policy == "nearly best")
        for h in range(self._problem.horizon):
            if policy == "random":
                a = self._rng.random((len(x), len(self._actions)))
            else:
                a = self._best_actions(h, x, search=policy == "best")
            points = np.hstack([x, self._moved(a, self._actions, stray)])
            outcomes = ask_model(self._problem, h, points)
            target = outcomes.backup(s.v[h + 1], self._states, s.size)
            of_q += target - look_up(s.q[h], (*self._states, *self._actions), s.size, points)
            of_v += target - look_up(s.v[h], self._states, s.size, x)
            x = self._moved(self._next_states(outcomes), self._states, stray)
        return of_q, of_v

    def _best_actions(self, h: int, x: Floats, search: bool) -> Floats:
        """Return the grid's best action in each state, or the best that a search near it finds."""
        s = self._solution
        actions, levels = grid_points(self._actions, s.size), (*self._states, *self._actions)
        best = np.empty((len(x), len(self._actions)))
        for i, state in enumerate(x):
            if i and (state == x[i - 1]).all():
                best[i] = best[i - 1]
                continue
            points = np.hstack([np.tile(state, (len(actions), 1)), actions])
            best[i] = actions[look_up(s.q[h], levels, s.size, points).argmax()]
        if not search:
            return best
        # Each round tries the best so far, any action at random, and some near the best.
        tries = 2 + 2 * len(self._actions)
        for radius in _RADII:
            options = self._moved(best[:, None].repeat(tries, axis=1), self._actions, radius)
            options[:, 0], options[:, 1] = best, self._rng.random(best.shape)
            points = np.hstack([x.repeat(tries, axis=0), options.reshape(-1, best.shape[1])])
            worth = ask_model(self._problem, h, points).backup(s.v[h + 1], self._states, s.size)
            best = options[np.arange(len(x)), worth.reshape(-1, tries).argmax(axis=1)]
        return best

    def _moved(self, points: Floats, levels: tuple[int, ...], cells: float) -> Floats:
        """Move each continuous coordinate at random, by up to this many cells of the grid."""
        reach = cells / (self._solution.size - 1) * (np.array(levels) == 0)
        return np.asarray(np.clip(points + reach * self._rng.uniform(-1, 1, points.shape), 0, 1))

    def _next_states(self, outcomes: Outcomes) -> Floats:
        # Each point's probabilities sum to 1, so point i covers [i, i + 1] of the running sum.
        first = np.flatnonzero(np.diff(outcomes.point, prepend=-1))
        last = np.append(first[1:], len(outcomes.point)) - 1
        draws = np.arange(len(first)) + self._rng.random(len(first))
        chosen = np.searchsorted(np.cumsum(outcomes.chance), draws)
        return np.asarray(outcomes.after[np.clip(chosen, first, last)])

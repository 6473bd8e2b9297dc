"""`policy_regret`: what the agent's present policy loses in one episode."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from adaq.algorithms.agent import Agent
from adaq.engine import loop
from adaq.engine.jit import Floats, Ints, compiled
from adaq.engine.kernel import Kernel, raising
from adaq.engine.memory import Scratch, vector
from adaq.engine.rng import Purpose, generator
from adaq.errors import InputError, RunError
from adaq.mdps import finite
from adaq.runs.run import Run, _checkpoints

EPISODES, FEWEST_EPISODES, MOST_STEPS = 1024, 16, 8192
"""A mean is over EPISODES episodes, or over fewer if they would have more than MOST_STEPS steps."""
SEPARATE_EPISODES = 32
"""The number of episodes instead, if each needs its own copy of the run."""
# A finite MDP is solved exactly up to this many (stage, state) pairs and transitions.
MOST_STATES, MOST_TRANSITIONS = 4096, 1 << 22


def policy_regret(run: Run) -> float:
    """Return V* less the value of the agent's policy, on average over the start states.

    The policy is the one that the agent would play in the next episode: its `value` and `act` are
    called, and its `observe` is not. The run is left as it is.

    >>> import adaq
    >>> run = adaq.Run(adaq.RiverSwim(horizon=1), adaq.Tabular(), 10)
    >>> policy_regret(run)  # It starts with the action that pays at once.
    0.0
    """
    if not run._current("_instance").has_gap:
        raise InputError("this problem gives no gap and no model, so its V* is unknown")
    low, high = run.problem.reward_range
    solved = _solved(run)
    return float((high - low) * (_sampled(run) if solved is None else solved))


class _Rollout(Run):
    """Episodes in which the agent learns nothing, with random streams that the run never uses."""

    _learns = False

    def __init__(self, run: Run, core: Any, episodes: int) -> None:
        self.problem, self.episodes, self._core = run.problem, episodes, core
        self._instance = run._current("_instance").copy(whole=False)
        self.learner: Any = SimpleNamespace(_ended=vector(1, np.int64) + 1)
        self._curve = np.zeros(len(_checkpoints(episodes)), loop.TALLY)
        self._tally, self._progress = np.zeros((), loop.TALLY), np.zeros((), loop.PROGRESS)
        self._seconds, self._timed_episodes, self._failed = 0.0, 0, False
        self._kernel = self._bound = self._memory_limit = None
        self._stream = (run.episode + 1) << 64 | run.seed

    def restart(self, number: int) -> None:
        """Begin again, with the streams of this number."""
        self._core.reseed(generator(seed := number << 128 | self._stream, Purpose.AGENT))
        self._instance.reseed(seed)
        self._tally[()] = self._progress[()] = 0

    def gaps(self, episodes: int, number: int = 0) -> Floats:
        """Play from the start, and return the sum of the gaps at each checkpoint."""
        self.restart(number)
        self.advance(episodes)
        return np.array(self._curve["regret"][: int(self._progress["rows"])])


@contextmanager
def _rollout(run: Run, episodes: int) -> Iterator[_Rollout]:
    with run._current("_core").acting(run._new_task()) as core:
        yield _Rollout(run, core, episodes)


def _has_built_in_policy(agent: Agent) -> bool:
    """Such a policy depends on the stage, the state and fresh random numbers alone."""
    return agent._built_in_base() is not Agent and not {"act", "value"} & {*agent._overrides()}


def _episodes(horizon: int) -> int:
    return min(EPISODES, max(MOST_STEPS // horizon, FEWEST_EPISODES))


def _sampled(run: Run) -> float:
    """The gaps along an episode add up to its expected loss, with less noise than rewards have."""
    episodes = _episodes(run.problem.horizon)
    if _has_built_in_policy(run.agent) and not run.problem._custom:
        with _rollout(run, episodes) as rollout:
            return float(rollout.gaps(episodes)[-1] / episodes)
    with suppress(RunError), np.errstate(all="ignore"), _rollout(run, episodes) as rollout:
        sums, again = rollout.gaps(episodes), rollout.gaps(episodes // 8)
        if np.array_equal(again, sums[: len(again)]):
            return float(sums[-1] / episodes)
    # Playing has changed the agent or the problem, as a counter in `act` does. That may even have
    # led to an error, since the agent expects `observe` to follow.
    total = 0.0
    for number in range(SEPARATE_EPISODES):
        with _rollout(run, 1) as rollout:
            total += rollout.gaps(1, number + 1)[-1]
    return total / SEPARATE_EPISODES


class _Questions(NamedTuple):
    agent: Any
    rng: Any
    point: Any
    stages: Ints
    states: Floats
    answers: Floats


@compiled
def _ask(m: _Questions, _: int) -> None:
    for i in range(len(m.answers)):
        m.point[0] = m.states[i]
        m.agent.value(m.stages[i], m.point)
        m.answers[i] = m.agent.act(m.stages[i], m.point, m.rng)[0]


def _solved(run: Run) -> float | None:
    """Evaluate the policy by backward induction, if the MDP is finite, built in and small."""
    mdp = getattr(run._current("_instance"), "memory", None)
    if not isinstance(mdp, finite.Memory):
        return None
    horizon, states, _ = mdp.gaps.shape
    if horizon * states > MOST_STATES or mdp.gaps.size * states > MOST_TRANSITIONS:
        return None
    if (policy := _policy_table(run, mdp)) is None:
        return None
    moves = np.diff(mdp.cumulative[..., :-1], prepend=0.0, append=1.0)
    loss = np.zeros(states)
    for h in reversed(range(horizon)):
        loss = (policy[h] * (mdp.gaps[h] + (moves * loss).sum(axis=2))).sum(axis=1)
    return float(loss.mean() if mdp.start < 0 else loss[mdp.start])


def _policy_table(run: Run, mdp: finite.Memory) -> Floats | None:
    """Return the chance of each action by stage and state, or None if no such table is known.

    A built-in policy is asked many times at each state. A user's `act` may also depend on earlier
    steps. So it must draw nothing, and must keep to its table along sampled episodes.
    """
    horizon, states, actions = mdp.gaps.shape
    built_in, pairs = _has_built_in_policy(run.agent), np.arange(horizon * states)
    asked = np.tile(pairs, MOST_STATES // len(pairs) if built_in else 1)
    if (chosen := _choices(run, asked, mdp)) is None:
        return None
    if not built_in:
        visited = _visited(mdp, chosen, generator(run.episode << 64 | run.seed, Purpose.INSTANCE))
        if not np.array_equal(_choices(run, visited, mdp), chosen[visited]):  # type: ignore[arg-type]
            return None
    counts = np.bincount(asked * actions + chosen, minlength=mdp.gaps.size)
    return np.reshape(counts * len(pairs) / len(asked), mdp.gaps.shape)


def _choices(run: Run, pairs: Ints, mdp: finite.Memory) -> Ints | None:
    """Return the action at each pair (stage × states + state). None for a user's random `act`."""
    _, states, actions = mdp.gaps.shape
    answers, points = np.full(len(pairs), np.nan), (pairs % states + 0.5) / states
    with _rollout(run, 1) as rollout:
        rollout.restart(0)
        core, built_in = rollout._core, _has_built_in_policy(run.agent)
        unused = built_in or repr(core.plain.rng.bit_generator.state)
        asking = _Questions(core.memory, core.draws, Scratch(1), pairs // states, points, answers)
        # Whole episodes will show if an error is real.
        with suppress(Exception), np.errstate(all="ignore"), raising():
            Kernel(_ask, asking)()
        drew = not built_in and unused != repr(core.plain.rng.bit_generator.state)
    if drew or not ((answers >= 0) & (answers <= 1)).all():
        return None
    return np.asarray(np.minimum(answers * actions, actions - 1), np.int64)


def _visited(mdp: finite.Memory, table: Ints, rng: np.random.Generator) -> Ints:
    """Return the pairs that some episodes meet under a table of actions, in the order of play."""
    horizon, states, _ = mdp.gaps.shape
    count, pairs = _episodes(horizon), []
    x = rng.integers(states, size=count) if mdp.start < 0 else np.full(count, mdp.start)
    for h in range(horizon):
        pairs.append(h * states + x)
        x = (mdp.cumulative[x, table[pairs[-1]], :-1] <= rng.random((count, 1))).sum(axis=1)
    return np.ravel(pairs, order="F")

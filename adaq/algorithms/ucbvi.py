"""UCBVI, after Azar, Osband and Munos (2017), as rlberry has it with a model for each stage."""

import math
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.agent import MAX_FIRST_BYTES, Agent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.contract import Core, Rule
from adaq.algorithms.net import epsilon_field, net_bins
from adaq.engine.jit import Floats, Ints, compiled
from adaq.engine.memory import Vector, constant
from adaq.engine.rng import Stream, stream_of, uniform
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.geometry import box_number

Planning = Literal["one-step", "full"]


def planning_field() -> Planning:
    return Field(
        "one-step",
        description='"one-step" backs up only where the agent is. "full" plans for every state '
        "between episodes, which takes far longer.",
    )


class Memory(NamedTuple):
    """States s and actions a are the boxes of a grid, numbered with the last coordinate fastest."""

    visits: Floats  # [h, s, a]
    rewards: Floats  # [h, s, a]: their sum.
    moves: Floats  # [h, s, s', a]: how often a led to s'. The last stage has none.
    optimistic: Floats  # [h, s, a]: the mean reward plus the bonus.
    q: Floats  # [h, s, a], as it was last computed.
    v: Floats  # [h, s]
    chosen: Ints  # [h]: the state and the action.
    started: NDArray[np.bool_]
    stream: Stream
    state_bins: Ints
    action_bins: Ints
    bonus: float


@compiled
def _back_up(m: Memory, h: int, s: int) -> None:
    """Q = R + b + Σ P V at one state. An action that was never played leads anywhere alike."""
    q, n, mean = m.q[h, s], m.visits[h, s], 0.0
    q[:] = 0.0
    for s_next in range(m.moves.shape[2] if h < len(m.moves) else 0):
        v, moves = m.v[h + 1, s_next], m.moves[h, s, s_next]
        mean += v
        for a in range(len(q)):
            q[a] += moves[a] * v
    mean /= m.v.shape[1]
    for a in range(len(q)):
        q[a] = m.optimistic[h, s, a] + (q[a] / n[a] if n[a] else mean)


@compiled
def _best(q: Floats) -> tuple[int, float]:
    """Return the action with the largest Q, the lowest if tied, and that Q."""
    best, largest = 0, q[0]
    for a in range(1, len(q)):
        if q[a] > largest:
            best, largest = a, q[a]
    return best, largest


@compiled
def select_by_plan(m: Memory, h: int, x: Floats) -> float:
    s = m.chosen[h, 0] = box_number(x, m.state_bins)
    m.chosen[h, 1] = _best(m.q[h, s])[0]
    return float(m.v[h, s])


@compiled
def select_by_one_step(m: Memory, h: int, x: Floats) -> float:
    s = m.chosen[h, 0] = box_number(x, m.state_bins)
    _back_up(m, h, s)
    m.chosen[h, 1], largest = _best(m.q[h, s])
    return float(min(m.v[h, s], largest))


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    """Play a uniform action of the chosen box."""
    box = m.chosen[h, 1]
    for j in range(len(a) - 1, -1, -1):
        box, part = divmod(box, m.action_bins[j])
        a[j] = min((part + uniform(m.stream)) / m.action_bins[j], 1.0)


@compiled
def learn(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    """Add the step to the model."""
    s, action, left = m.chosen[h, 0], m.chosen[h, 1], len(m.v) - h
    n = m.visits[h, s, action] = m.visits[h, s, action] + 1
    m.rewards[h, s, action] += reward
    if left > 1:
        m.moves[h, s, box_number(x_next, m.state_bins), action] += 1
    bonus = min(m.bonus / math.sqrt(n) + left / n, float(left))
    m.optimistic[h, s, action] = m.rewards[h, s, action] / n + bonus
    m.started[0] = True


@compiled
def lower_v_and_learn(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    """V falls here and not in `select`, which is also called for states that are not played."""
    s, action = m.chosen[h, 0], m.chosen[h, 1]
    m.v[h, s] = min(m.v[h, s], m.q[h, s, action])
    learn(m, h, x, a, reward, x_next, v_next)


@compiled
def plan(m: Memory) -> bool:
    """Compute every Q and V, from the last stage back. In the first episode Q is 0."""
    horizon, states = m.v.shape
    for h in range(horizon - 1 if m.started[0] else -1, -1, -1):
        for s in range(states):
            _back_up(m, h, s)
            m.v[h, s] = min(_best(m.q[h, s])[1], float(horizon))
    return True


@compiled
def count(m: Memory) -> int:
    return m.q.size


RULES = {
    "one-step": Rule(select_by_one_step, act, lower_v_and_learn, count_cells=count),
    "full": Rule(select_by_plan, act, learn, end_episode=plan, count_cells=count),
}


class _Core(Core):
    memory: Memory
    cell_shape = "boxes"

    def _box(self, bins: Ints, point: Floats) -> int:
        parts = np.minimum(point * np.asarray(bins), np.asarray(bins) - 1).astype(np.int64)
        return int(np.ravel_multi_index(tuple(parts), bins.tolist())) if len(parts) else 0

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return bool(self._box(self.memory.action_bins, a) == self.memory.chosen[stage, 1])

    def middle(self, stage: int, x: Floats) -> Floats:
        bins = self.memory.action_bins.tolist()
        return np.asarray(
            (np.array(np.unravel_index(self.memory.chosen[stage, 1], bins)) + 0.5) / bins
        )

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        m = self.memory
        return float(m.q[stage, m.chosen[stage, 0], self._box(m.action_bins, a)])

    def cells(self) -> dict[str, NDArray[Any]]:
        """With one-step planning, a Q is that of the agent's last look at its state."""
        m = self.memory
        bins = [*m.state_bins.tolist(), *m.action_bins.tolist()]
        names = [f"state_{j}" for j in range(len(m.state_bins))]
        names += [f"action_{j}" for j in range(len(m.action_bins))]
        stages, *parts = np.indices((len(m.v), *bins)).reshape(1 + len(bins), -1)
        return {
            "stage": stages,
            "side": np.full(m.q.size, 1 / min(m.action_bins.tolist())),
            **{name: part / n for name, part, n in zip(names, parts, bins, strict=True)},
            "q": m.q.flatten(),
            "updates": m.visits.ravel().astype(np.int64),
            "status": np.full(m.q.size, "active"),
        }


class UCBVI(Agent):
    """Optimistic planning on an estimated model (Azar, Osband and Munos, 2017).

    Each stage has its own mean rewards R and transitions P. With u = H - h steps left,
    Q = R + min(c/sqrt(n) + u/n, u) + Σ P V. Continuous axes are cut into parts as `net` cuts them.
    """

    kind: ClassVar[str] = "ucbvi"

    bonus: Bonus = bonus_field("c in the bonus min(c/sqrt(n) + u/n, u).", 1.0)
    planning: Planning = planning_field()
    epsilon: float | None = epsilon_field()

    @classmethod
    def _proven_rate(cls, state_dim: int, covering_dim: float) -> tuple[str, int] | None:
        return ("d", 0) if covering_dim == 0 else None  # No theorem is known for it on a net.

    def _told_budget(self, problem: Problem) -> bool:
        return self.epsilon is None and not problem._finite

    def _sizes(self, problem: Problem, episodes: int) -> tuple[int, int]:
        bins = net_bins(problem, episodes, self.epsilon)
        return math.prod(bins[: problem.state_dim]), math.prod(bins[problem.state_dim :])

    def _bytes(self, problem: Problem, episodes: int) -> float:
        (states, actions), horizon = self._sizes(problem, episodes), problem.horizon
        return 8.0 * min(states * actions * (4 * horizon + (horizon - 1) * states), 10**300)

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        states, actions = self._sizes(problem, episodes)
        row = 20 + actions * (1 + (0.3 * states if problem.horizon > 1 else 0))
        return 30 + row * (states if self.planning == "full" else 1)

    def _check(self, problem: Problem, episodes: int) -> None:
        if (size := self._bytes(problem, episodes)) > MAX_FIRST_BYTES:
            states, actions = self._sizes(problem, episodes)
            advice = "use tabular" if problem._finite else "raise epsilon"
            raise InputError(
                f"ucbvi's model of {states:.3g} states and {actions:.3g} actions would take "
                f"{size / 2**30:.3g} GiB of memory, and the limit is {MAX_FIRST_BYTES >> 30}; "
                f"{advice}"
            )

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        (states, actions), horizon = self._sizes(problem, episodes), problem.horizon
        bins = np.array(net_bins(problem, episodes, self.epsilon), np.int64)
        shape, left = (horizon, states, actions), np.arange(horizon, 0.0, -1)
        first_v = left if self.planning == "one-step" else np.full(horizon, float(horizon))
        memory = Memory(
            visits=np.zeros(shape),
            rewards=np.zeros(shape),
            moves=np.zeros((horizon - 1, states, states, actions)),
            optimistic=np.zeros(shape) + left[:, None, None],
            q=np.zeros(shape),
            v=first_v.repeat(states).reshape(horizon, states),
            chosen=np.zeros((horizon, 2), np.int64),
            started=np.zeros(1, np.bool_),
            stream=stream_of(rng),
            state_bins=constant(bins[: problem.state_dim]).view(Vector),
            action_bins=constant(bins[problem.state_dim :]).view(Vector),
            bonus=self.bonus,
        )
        return _Core(RULES[self.planning], memory)

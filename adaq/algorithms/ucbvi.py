"""UCBVI, after Azar, Osband and Munos (2017), as in rlberry with a model for each stage."""

import math
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.net import epsilon_field, net_bins
from adaq.base.task import RunTask
from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import Vector, constant
from adaq.engine.rng import uniform
from adaq.mdps.problem import Problem
from adaq.partitions.geometry import box_number
from adaq.partitions.limits import check_model

Planning = Literal["one-step", "full"]


def planning_field() -> Planning:
    return Field(
        "one-step",
        description='"one-step" backs up only where the agent is. "full" plans for every state '
        "between episodes, which takes far longer.",
    )


@compiled
def _best(q: Floats) -> tuple[int, float]:
    """Return the action with the largest Q, the lowest if tied, and that Q."""
    best, largest = 0, q[0]
    for a in range(1, len(q)):
        if q[a] > largest:
            best, largest = a, q[a]
    return best, largest


class UCBVI(Agent):
    """Optimistic planning on an estimated model (Azar, Osband and Munos, 2017).

    Each stage has its own mean rewards R and transitions P. With u = H - h steps left,
    Q = R + min(c/sqrt(n) + u/n, u) + Σ P V. Continuous axes are cut into parts as `net` cuts them.
    """

    kind: ClassVar[str] = "ucbvi"
    _shape: ClassVar[str] = "boxes"

    bonus: Bonus = bonus_field("c in the bonus min(c/sqrt(n) + u/n, u).", 1.0)
    planning: Planning = planning_field()
    epsilon: float | None = epsilon_field()

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        # States s and actions a are the boxes of a grid, numbered with the last coordinate fastest.
        bins, horizon = np.array(net_bins(task, self.epsilon), np.int64), task.horizon
        self.state_bins = constant(bins[: task.state_dim]).view(Vector)
        self.action_bins = constant(bins[task.state_dim :]).view(Vector)
        states, actions = (math.prod(n.tolist()) for n in (self.state_bins, self.action_bins))
        shape, left = (horizon, states, actions), np.arange(horizon, 0.0, -1)
        self.full = int(self.planning == "full")
        self.visits, self.rewards = np.zeros(shape), np.zeros(shape)  # Rewards are summed.
        # [h, s, s', a]: how often a led to s'. The last stage has none.
        self.moves = np.zeros((horizon - 1, states, states, actions))
        self.optimistic = np.zeros(shape) + left[:, None, None]  # The mean reward plus the bonus.
        self.q = np.zeros(shape)  # As it was last computed.
        first_v = np.full(horizon, float(horizon)) if self.full else left
        self.v = first_v.repeat(states).reshape(horizon, states)
        self.chosen = np.zeros((horizon, 2), np.int64)  # [h]: the state and the action.
        self.started = np.zeros(1, np.bool_)

    def _back_up(self, h: int, s: int) -> None:
        """Q = R + b + Σ P V at one state. For an action that was never played, P is uniform."""
        q, n, mean = self.q[h, s], self.visits[h, s], 0.0
        q[:] = 0.0
        for s_next in range(self.moves.shape[2] if h < len(self.moves) else 0):
            v, moves = self.v[h + 1, s_next], self.moves[h, s, s_next]
            mean += v
            for a in range(len(q)):
                q[a] += moves[a] * v
        mean /= self.v.shape[1]
        for a in range(len(q)):
            q[a] = self.optimistic[h, s, a] + (q[a] / n[a] if n[a] else mean)

    def value(self, stage: int, state: Floats) -> float:
        s = self.chosen[stage, 0] = box_number(state, self.state_bins)
        if not self.full:
            self._back_up(stage, s)
        self.chosen[stage, 1], largest = _best(self.q[stage, s])
        return float(self.v[stage, s] if self.full else min(self.v[stage, s], largest))

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        """Play a uniform action of the chosen box."""
        box, a = self.chosen[stage, 1], rng.action
        for j in range(len(a) - 1, -1, -1):
            box, part = divmod(box, self.action_bins[j])
            a[j] = min((part + uniform(rng.stream)) / self.action_bins[j], 1.0)
        return a

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        """Add the step to the model."""
        h, s, a, left = stage, self.chosen[stage, 0], self.chosen[stage, 1], len(self.v) - stage
        # V is lowered here, because `value` is also called on states that are not played.
        if not self.full:
            self.v[h, s] = min(self.v[h, s], self.q[h, s, a])
        n = self.visits[h, s, a] = self.visits[h, s, a] + 1
        self.rewards[h, s, a] += reward
        if left > 1:
            self.moves[h, s, box_number(next_state, self.state_bins), a] += 1
        bonus = min(self.bonus / math.sqrt(n) + left / n, float(left))
        self.optimistic[h, s, a] = self.rewards[h, s, a] / n + bonus
        self.started[0] = True

    def _end_episode(self) -> bool:
        """With full planning, compute every Q and V, from the last stage back. At first Q is 0."""
        horizon, states = self.v.shape
        for h in range(horizon - 1 if self.full and self.started[0] else -1, -1, -1):
            for s in range(states):
                self._back_up(h, s)
                self.v[h, s] = min(_best(self.q[h, s])[1], float(horizon))
        return True

    def _count(self) -> int:
        return self.q.size

    def _fixed_bins(self) -> tuple[int, ...]:
        return *self.state_bins.tolist(), *self.action_bins.tolist()

    def _allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return bool(box_number(a, self.action_bins) == self.chosen[stage, 1])

    def _middle(self, stage: int, x: Floats) -> Floats:
        bins = self.action_bins.tolist()
        return np.asarray((np.array(np.unravel_index(self.chosen[stage, 1], bins)) + 0.5) / bins)

    def _q(self, stage: int, x: Floats, a: Floats) -> float:
        return float(self.q[stage, self.chosen[stage, 0], box_number(a, self.action_bins)])

    def _cells(self) -> dict[str, NDArray[Any]]:
        """With one-step planning, each Q dates from the last backup at its state."""
        bins = self._fixed_bins()
        names = [f"state_{j}" for j in range(len(self.state_bins))]
        names += [f"action_{j}" for j in range(len(self.action_bins))]
        stages, *parts = np.indices((len(self.v), *bins)).reshape(1 + len(bins), -1)
        return {
            "stage": stages,
            "side": np.full(self.q.size, 1 / min(self.action_bins.tolist())),
            **{name: part / n for name, part, n in zip(names, parts, bins, strict=True)},
            "q": self.q.flatten(),
            "updates": self.visits.ravel().astype(np.int64),
            "status": np.full(self.q.size, "active"),
        }

    @classmethod
    def _proven_rate(cls, state_dim: int, covering_dim: float) -> tuple[str, int] | None:
        return ("d", 0) if covering_dim == 0 else None  # No theorem is known for it on a net.

    def _needs_budget(self, problem: Problem) -> bool:
        return self.epsilon is None and not problem._finite

    def _sizes(self, problem: Problem, episodes: int) -> tuple[int, int]:
        bins = net_bins(RunTask.of(problem, episodes), self.epsilon)
        return math.prod(bins[: problem.state_dim]), math.prod(bins[problem.state_dim :])

    def _bytes(self, problem: Problem, episodes: int) -> float:
        (states, actions), horizon = self._sizes(problem, episodes), problem.horizon
        return 8.0 * min(states * actions * (4 * horizon + (horizon - 1) * states), 10**300)

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        states, actions = self._sizes(problem, episodes)
        row = 20 + actions * (1 + (0.3 * states if problem.horizon > 1 else 0))
        return 30 + row * (states if self.planning == "full" else 1)

    def _check(self, problem: Problem, episodes: int) -> None:
        states, actions = self._sizes(problem, episodes)
        model = f"ucbvi's model of {states:.3g} states and {actions:.3g} actions"
        check_model(model, problem, self._bytes(problem, episodes))

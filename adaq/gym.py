"""Problems as Gymnasium environments.

Importing this module registers each built-in problem as `adaq/KIND-v0`:

>>> import gymnasium
>>> env = gymnasium.make("adaq.gym:adaq/ridge-v0", horizon=3)
>>> observation, info = env.reset(seed=0)
>>> info["stage"]
0
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from adaq.base.spaces import Space
from adaq.errors import InputError
from adaq.mdps.gym_registry import import_gymnasium
from adaq.mdps.problem import Problem
from adaq.registry import problem_class, problems

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = import_gymnasium()

__all__ = ["ProblemEnv"]


def _space(space: Space) -> gymnasium.Space[Any]:
    if not space.dim:
        return gymnasium.spaces.Discrete(1)
    if not space.discrete:
        return gymnasium.spaces.Box(space.low, space.high, dtype=np.float64)
    if space.scalar:
        return gymnasium.spaces.Discrete(space.levels[0])
    return gymnasium.spaces.MultiDiscrete(list(space.levels))


def _with_stage(space: Space, horizon: int) -> Space:
    """Add the stage, from 0 to H, as a last coordinate."""
    levels = (*space.levels, horizon + 1)
    return Space(np.append(space.low, 0), np.append(space.high, horizon), levels, not space.dim)


class ProblemEnv(gymnasium.Env[Any, Any]):
    """The instance of a problem that runs of seed `instance` meet. An episode ends after H steps.

    The observation is the state. `info` has the next `stage` and, where V* is known, the `gap`.
    The best action depends on the stage, which `observe_stage` adds as a last coordinate.
    Any `render_mode` is taken, since other libraries pass one, but there is nothing to draw.
    """

    def __init__(
        self,
        problem: Problem | str,
        instance: int = 0,
        *,
        render_mode: str | None = None,
        observe_stage: bool = False,
        **parameters: Any,
    ) -> None:
        self.render_mode, self._observes_stage = render_mode, observe_stage
        self.problem = problem_class(problem)(**parameters) if isinstance(problem, str) else problem
        if self.problem._candidates > 1:
            raise InputError("adversarial start states need an agent to look at; use adaq.Run")
        seen = self.problem.state_space
        self._seen = _with_stage(seen, self.problem.horizon) if observe_stage else seen
        self.observation_space = _space(self._seen)
        self.action_space = _space(self.problem.action_space)
        self._instance = self.problem.instance(instance)
        self._stage = self.problem.horizon

    def render(self) -> None:
        return None

    def close(self) -> None:
        self._instance.close()

    def _observation(self) -> Any:
        space = self.problem.state_space
        state = space.from_unit(self._instance.buffers.state) if space.dim else 0
        if self._observes_stage:
            return self._seen.typed(np.append(state if space.dim else [], self._stage))
        return np.atleast_1d(state) if space.dim and not space.discrete else state

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._instance.reseed(int(self.np_random.integers(1 << 62)))
        self._stage = 0
        self._instance.start()
        return self._observation(), {"stage": 0}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._stage == self.problem.horizon:
            raise gymnasium.error.ResetNeeded("the episode is over; call reset")
        io, (low, high) = self._instance.buffers.io, self.problem.reward_range
        self._instance.move(self._stage, self.problem.action_space.to_unit(action, "action"))
        self._stage += 1
        info: dict[str, Any] = {"stage": self._stage}
        if self._instance.has_gap:
            info["gap"] = float(io["gap"]) * (high - low)
        reward = low + float(io["reward"]) * (high - low)
        return self._observation(), reward, self._stage == self.problem.horizon, False, info


for _kind in problems().keys() - {"gym"}:
    gymnasium.register(f"adaq/{_kind}-v0", "adaq.gym:ProblemEnv", kwargs={"problem": _kind})

"""Any Gymnasium environment as a problem."""

import json
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from adaq.base.component import Scalar
from adaq.base.spaces import Space
from adaq.errors import InputError
from adaq.errors.locations import explain
from adaq.mdps.gym_lifetime import Environment
from adaq.mdps.gym_registry import find_spec, import_gymnasium
from adaq.mdps.gym_spaces import FlatSpace, rounded_into
from adaq.mdps.problem import MAX_HORIZON, Problem
from adaq.usercode.problems.adapter import CustomInstance
from adaq.usercode.source import loading


class _GymInstance(CustomInstance):
    def close(self) -> None:
        if hasattr(self, "_user"):  # Otherwise `setup` has failed.
            self._user._environment.close()

    # The problem itself is in a reference cycle, but its instance is freed as soon as it is unused.
    __del__ = close


class GymProblem(Problem):
    """A Gymnasium environment with bounded spaces. It runs in Python.

    Spaces: the environment's, laid out flat, with the observation as the state.
    Reward: the environment's, which must lie between `reward_low` and `reward_high`.
    Dynamics: the environment's. If it ends before `horizon` steps, the state stays as it is and
        each step that is left pays `final_reward`.
    V*: unknown, so runs record reward alone.
    z: unknown.
    """

    kind: ClassVar[str] = "gym"
    _nanoseconds: ClassVar[float] = 60_000.0
    _own_generator: ClassVar[str] = "`self.np_random`, after `super().reset(seed=seed)`"
    model_grid: ClassVar[None] = None  # type: ignore[misc]  # Not a parameter here.

    horizon: int = Field(
        ge=1, le=MAX_HORIZON, examples=[10], description="H, the steps in an episode."
    )
    env: str = Field(examples=["Pendulum-v1"], description="The id to give gymnasium.make.")
    reward_low: float = Field(examples=[-16.3], description="No step pays less.")
    reward_high: float = Field(examples=[0.0], description="No step pays more.")
    final_reward: float | None = Field(
        None, description="The reward after the end. By default 0, which must then be in the range."
    )
    options: str = Field("{}", description="Keywords for gymnasium.make, as a JSON object.")
    state_bounds: str | None = Field(
        None, description="As JSON, [low, high] or null for each coordinate of the observation."
    )
    action_bounds: str | None = Field(None, description="The same for the action.")

    def parameters(self) -> dict[str, Scalar]:
        """Leave out bounds that are not given, so that stored runs keep their ids."""
        given = super().parameters().items()
        return {k: v for k, v in given if v is not None or not k.endswith("_bounds")}

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        low, high = self.reward_range
        if low >= high:
            raise ValueError(f"reward_low must be below reward_high = {high}, got {low}")
        if self.final_reward is not None and not low <= self.final_reward <= high:
            raise ValueError(f"final_reward must be from {low} to {high}, got {self.final_reward}")
        return self

    @property
    def state_space(self) -> Space:
        return self._flat_spaces()[0].ours

    @property
    def action_space(self) -> Space:
        return self._flat_spaces()[1].ours

    @property
    def reward_range(self) -> tuple[float, float]:
        return self.reward_low, self.reward_high

    @property
    def _title(self) -> str:
        return self.env

    def _find_code(self, folder: Path | None) -> None:
        self._use(find_spec(self.env, folder))
        if module := self.env.rpartition(":")[0]:
            self._registered_in = loading.home_of(loading.load_module(module, folder))

    def _use(self, spec: Any) -> None:
        """Pin the id to this registration. Until then, it is looked up whenever it is needed."""
        self._found = {self.env: spec}

    def _spec(self) -> Any:
        return vars(self).get("_found", {}).get(self.env) or find_spec(self.env, None)

    def _roots(self) -> tuple[dict[str, Any], str]:
        (roots, _), spec = super()._roots(), self._spec()
        wrappers = [(wrapper.entry_point, wrapper.kwargs) for wrapper in spec.additional_wrappers]
        roots["the registration"] = spec.id, spec.kwargs, wrappers
        roots["the entry point"] = spec.entry_point
        return roots, "" if _package(spec) in ("adaq", "gymnasium") else _package(spec)

    def _homes(self) -> list[loading.Home]:
        entry_point = self._spec().entry_point
        is_own = hasattr(entry_point, "__qualname__") and self._roots()[1]
        registering = filter(None, [vars(self).get("_registered_in")])
        return [*registering, *(loading.homes_of(entry_point) if is_own else ()), *super()._homes()]

    def _make(self) -> Any:
        gymnasium, spec = import_gymnasium(), self._spec()
        try:
            keywords = {"disable_env_checker": True, **json.loads(self.options)}
            keywords["max_episode_steps"] = keywords.get("max_episode_steps") or self.horizon
            return gymnasium.make(spec, **keywords)
        except Exception as error:
            raise InputError(
                f"Gymnasium cannot make {self.env!r} with options {self.options}: {explain(error)}"
            ) from None

    @property
    def _made(self) -> Any:
        return self._environment.opened(self._make)

    def _flat_spaces(self, made: Any = None) -> tuple[FlatSpace, FlatSpace]:
        """Return the spaces of the observations and the actions; those of `made`, if given."""
        known = vars(self).setdefault("_spaces", {})
        key = self.env, self.options, self.state_bounds, self.action_bounds
        if made is not None:
            known[key] = (
                FlatSpace(
                    made.observation_space,
                    f"the observation space of {self.env}",
                    "state_bounds",
                    self.state_bounds,
                ),
                FlatSpace(
                    made.action_space,
                    f"the action space of {self.env}",
                    "action_bounds",
                    self.action_bounds,
                ),
            )
        elif key not in known:
            with self._make() as fresh:
                self._flat_spaces(fresh)
        spaces: tuple[FlatSpace, FlatSpace] = known[key]
        return spaces

    @property
    def _custom(self) -> bool:
        return True

    def instance(self, seed: int = 0) -> CustomInstance:
        return _GymInstance(self, seed)

    def setup(self, rng: np.random.Generator) -> None:
        self._environment, spec = Environment(), self._spec()
        self._observations, self._actions = self._flat_spaces(self._made)
        self._ended = False
        # Many environments take only seeds below 2^32. Gymnasium's own take any.
        takes_any = _package(spec) == "gymnasium" and not spec.additional_wrappers
        self._seeds = 1 << (62 if takes_any else 32)

    def reset(self, rng: np.random.Generator) -> Any:
        self._ended = False
        seed = int(rng.integers(1 << 62)) % self._seeds
        return self._observations.flatten(self._made.reset(seed=seed)[0])

    def step(self, stage: int, state: Any, action: Any, rng: Any) -> tuple[float, Any]:
        low, high = self.reward_range
        if self._ended and self.final_reward is None and not low <= 0 <= high:
            # Any other reward for the steps that are left would change which policy is best.
            raise InputError(
                f"{self.env} has ended before its horizon, and each step that is left pays 0, "
                f"which is not from {low:g} to {high:g}. Give another final_reward, or set "
                f"reward_{'low' if low > 0 else 'high'} = 0"
            )
        if self._ended:
            return self.final_reward or 0.0, state
        observation, reward, ended, cut, _ = self._made.step(self._actions.unflatten(action))
        self._ended = ended or cut
        if not low <= (reward := float(reward)) <= high:
            reward = float(rounded_into(reward, low, high))
        return reward, self._observations.flatten(observation)


def _package(spec: Any) -> str:
    return str(getattr(spec.entry_point, "__module__", "")).partition(".")[0]

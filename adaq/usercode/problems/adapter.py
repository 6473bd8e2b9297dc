"""Running a user's problem: compiled if possible, and otherwise in Python.

`problem` is always an `adaq.Problem`. That class imports this file, so it is not named here.
"""

import inspect
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from adaq.base.instance import Instance
from adaq.base.spaces import Space
from adaq.compiler.runner import Runner, Server
from adaq.engine.calls import JUDGE, RESET, STEP, Buffers
from adaq.engine.copying import independent
from adaq.engine.kernel import Kernel
from adaq.engine.memory import Arrays, vector
from adaq.engine.rng import Purpose, generator
from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.usercode import saving
from adaq.usercode.notes import notes_on, wants_compiling
from adaq.usercode.problems import grid, model_changes
from adaq.usercode.problems.grid_error import regret_error

BUDGET = "_budget_for_setup"
"""The attribute in which `Problem._with_budget` leaves K."""


def set_up(problem: Any, seed: int) -> Any:
    """Return the copy of a problem that a run of this seed works on, with its instance drawn."""
    problem._validate()
    user: Any = problem._for_a_run()
    if problem._defines("setup"):
        user.setup(generator(seed, Purpose.INSTANCE), **_budget_argument(user))
        for name in ("horizon", "state_space", "action_space", "reward_range"):
            before, after = (_comparable(getattr(each, name)) for each in (problem, user))
            if before != after:
                raise InputError(
                    f"setup must not change {name}, which agents are told beforehand"
                    f"{at(defined_at(user.setup))}. Set it in the class, or make it a property"
                )
    return user


def _budget_argument(user: Any) -> dict[str, int]:
    if not user._needs_budget:
        return {}
    if BUDGET not in vars(user):
        raise InputError(
            f"the setup of {user.kind} takes K{at(defined_at(user.setup))}, so it has no instance "
            "without a budget. Give `episodes`, or use `adaq.Run(...).instance`"
        )
    return {list(inspect.signature(user.setup).parameters)[1]: vars(user).pop(BUDGET)}


def _comparable(value: Any) -> Any:
    return repr(value) if isinstance(value, Space) else np.ravel(value).tolist()


class PlainProblem(Server):
    """One run's copy of a user's problem. `serve` is compiled with it, or run as Python."""

    def __init__(
        self, user: Any, rng: Any, buffers: Buffers, grid: Kernel | None, untouched: Any
    ) -> None:
        self.user, self.rng, self.buffers = user, rng, buffers
        self._untouched, self._probe = untouched, np.zeros(user.action_dim)
        self._stride = np.random.default_rng(0).random(user.action_dim)
        self._grid, self._horizon = grid, user.horizon
        self._states, self._actions = user.state_space, user.action_space
        self._low, self._high = map(float, user.reward_range)
        self._has_gap, self._has_reset = user._defines("gap"), user._defines("reset")
        # The state as the user last gave it, so that no rounding creeps in.
        self._state = vector(self._states.dim)

    def serve(self, operation: int) -> None:
        io, x, a, x_next = self.buffers
        user, span = self.user, self._high - self._low
        if operation == RESET:
            x[:] = self._take(user.reset(self.rng) if self._has_reset else None, start=True)
        else:
            stage, action = int(io["stage"]), self._actions.from_unit(a)
            judged = operation == JUDGE
            state = self._states.from_unit(x) if judged else self._states.typed(self._state)
            if self._has_gap:
                least = self._low * (self._horizon - stage)
                io["value"] = (float(user.optimal_value(stage, state)) - least) / span
                io["gap"] = float(user.gap(stage, state, action)) / span
            elif self._grid is not None:
                self._grid(JUDGE)
            if operation == STEP:
                if self._untouched is not None:
                    self._compare_models(stage, state, action)
                reward, state = self._checked(user.step(stage, state, action, self.rng))
                x_next[:] = self._take(state, start=False)
                io["reward"] = (reward - self._low) / span
        io["done"] = True

    def _compare_models(self, stage: int, state: Any, played: Any) -> None:
        """Compare at the played action, and at a probe that sweeps the action space over time."""
        self._probe[:] = (self._probe + self._stride) % 1.0
        for action in (played, self._actions.from_unit(self._probe)):
            now = model_changes.summary(self.user, stage, state, action)
            first = model_changes.summary(self._untouched, stage, state, action)
            if abs(now - first) > model_changes.TOLERANCE * (1 + abs(first)):
                raise model_changes.ModelChangedError(self.user)

    def _checked(self, result: Any) -> tuple[float, Any]:
        if not isinstance(result, tuple | list) or len(result) != 2 or np.ndim(result[0]):
            place = at(defined_at(self.user.step))
            raise InputError(f"step must return (reward, next_state), got {result!r}{place}")
        if not self._low <= (reward := float(result[0])) <= self._high:
            place = at(defined_at(self.user.step))
            raise InputError(
                f"the reward must be from {self._low} to {self._high}, got {reward}{place}"
            )
        return reward, result[1]

    def _take(self, state: Any, *, start: bool) -> Any:
        """Keep the state that `reset` or `step` returned, and return it in the unit cube."""
        try:
            unit = self._states.to_unit(state, "the start state" if start else "the next state")
        except InputError as error:
            method = self.user.reset if start else self.user.step
            raise InputError(f"{error}{at(defined_at(method))}") from None
        if state is not None:
            self._state[:] = np.asarray(state, float).reshape(len(unit))
        return unit


class CustomInstance(Instance):
    """A user's problem. With `plain`, as the checks use it, nothing is compiled or solved."""

    _untouched: Any = None  # A copy that plays no step, kept if the model may change.

    def __init__(self, problem: Any, seed: int, *, plain: bool = False) -> None:
        user = self._user = set_up(problem, seed)
        super().__init__(problem.state_dim, problem.action_dim, problem.horizon)
        self._solution: grid.Solution | None = None
        exact, drawn = problem._defines("gap"), problem._defines("setup")
        self.has_gap = exact if plain else problem.has_gap
        if self.has_gap and not exact:
            solution = grid.solve(user) if drawn else grid.solve_once(problem, problem._cache_key())
            self._solution, self.error = solution, solution.error
            self.checks_model, self._inputs = True, model_changes.inputs_of_model(user)
            self._untouched = independent(user) if model_changes.may_change(user) else None
        self._rng = generator(seed, Purpose.ENVIRONMENT)
        self._start(compiles=not (plain or user._built_in()) and wants_compiling(user))

    def _start(self, *, compiles: bool) -> None:
        judge = self._solution.kernel(self.buffers) if self._solution else None
        server = PlainProblem(self._user, self._rng, self.buffers, judge, self._untouched)
        self.kernel = self.runner = Runner(server, type(self._user), compiles=compiles)

    def check_model(self, episode: int) -> None:
        self.runner.copy_back()
        if self._untouched is not None or self._inputs != model_changes.inputs_of_model(self._user):
            assert self._solution is not None
            model_changes.check_solution(independent(self._user), self._solution, episode)

    def copy(self, *, whole: bool = True) -> Self:
        self.runner.copy_back()
        clone = super().copy()
        clone._user, clone._rng = independent((self._user, self._rng))
        clone._solution = independent(self._solution) if whole else self._solution
        clone.checks_model, clone._untouched = False, None  # It may be played beyond the budget.
        clone._start(compiles=self.runner.compiles)
        return clone

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        user = self._user
        reasons = ["it calls a Python library"] if user._built_in() else self.runner.why_slow
        notes = notes_on(user, reasons)
        if user._defines("model") and not self.has_gap:
            notes.append(f"{user.kind} is too large for a grid, so runs record reward alone")
            if finest := grid.finest_grid(user):
                notes.append(f"{user.kind} gets regret if you set model_grid, to {finest} at most")
        return notes

    def _regret_error(self) -> float:
        return regret_error(self._user, self._solution) if self._solution else 0.0

    def explain(self, start: bool) -> str:
        (low, high), io = self._user.reward_range, self.buffers.io
        span = high - low
        got = f"{io['gap'] * span} and {io['value'] * span}"
        culprit = getattr(self._user, "optimal_value" if np.isfinite(io["gap"]) else "gap", None)
        return f"the gap and V* must be finite, got {got}{at(defined_at(culprit))}"

    @property
    def can_save(self) -> bool:  # type: ignore[override]
        return self._user._built_in() or not saving.obstacle(self._user)

    def reseed(self, seed: int) -> None:
        self._rng.bit_generator.state = generator(seed, Purpose.ENVIRONMENT).bit_generator.state

    def save(self) -> Arrays:
        self.runner.copy_back()
        # A Gymnasium environment is seeded anew in each episode, so it carries nothing over.
        return saving.save(None if self._user._built_in() else self._user, self._rng, "problem")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        saving.restore(self._user, self._rng, "problem", arrays)
        self.runner.reload()

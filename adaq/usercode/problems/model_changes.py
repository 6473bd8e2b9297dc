"""Noticing that a problem's `model` changes during a run, which makes its V* and its regret wrong.

If `step` or `reset` visibly writes something that `model` reads, the model is compared at every
step with that of an untouched copy. A write that the code does not show, such as one by `out=`,
is noticed at the next checkpoint, by the values of the attributes that `model` reads.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.usercode.problems.grid import Solution, ask_model, grid_points
from adaq.usercode.source.bytecode import Uses, uses
from adaq.usercode.source.live_reach import LiveReach

TOLERANCE = 1e-9
_STAGES, _POINTS = 16, 256  # The most that one comparison with the solution asks about.
# Functions that may change any value, without an assignment in the code.
_IN_PLACE = {"copyto", "reverse", "rotate", "setattr", "shuffle"}


class ModelChangedError(InputError):
    def __init__(self, user: Any) -> None:
        super().__init__(
            f"the `model` of {user.kind}{at(defined_at(user.model))} changes during the run. V* is "
            "computed from it once, so the regret would be wrong. Keep what `model` reads fixed, "
            "or give `gap` and `optimal_value`, which may change"
        )


@lru_cache(maxsize=256)
def _code_of(cls: Any, *methods: str) -> list[Uses]:
    """Describe these methods, and every function of the user's that they name, at any depth."""
    functions = LiveReach({cls.__name__: cls}, cls.__module__).functions
    written = (getattr(getattr(cls, name), "__name__", name) for name in methods)
    names, count = {*methods, *written}, 0
    while count < len(names):
        count, found = len(names), [uses(f.__code__) for f in functions if f.__name__ in names]
        names.update(*(each.names for each in found))
    return found


def may_change(problem: Any) -> bool:
    """Whether V* comes from `model`, and `step` or `reset` may write something that it reads."""
    if problem._defines("gap") or not problem.has_gap:
        return False
    cls: Any = type(problem)
    model, play = _code_of(cls, "model"), _code_of(cls, "step", "reset")
    read = {name for code in model for name in code.consults & code.names}
    written = {name for code in play for name in code.assigns | code.mutates | code.rebinds}
    named = {name for code in play for name in code.names}
    # A mutated local may alias an attribute. Undoing such a write would need a counter too.
    by_alias = written - named - {"self"} and written & named
    return bool(read & written or by_alias or named & _IN_PLACE)


def inputs_of_model(user: Any) -> dict[str, str]:
    """Hash each attribute that `model` names."""
    names = {name for code in _code_of(user.__class__, "model") for name in code.names}
    return LiveReach({name: vars(user)[name] for name in names & vars(user).keys()}).parts


def summary(user: Any, stage: int, state: Any, action: Any) -> float:
    """Reduce the model's answer to a number that changes with it. Order does not matter."""
    total = 0.0
    for chance, reward, after in user.model(stage, state, action):
        place = 0.0
        if user.state_space.dim:
            for coordinate in np.asarray(after, float).reshape(user.state_space.dim):
                place = 0.618 * place + float(coordinate)
        total += float(chance) * (float(reward) + math.sin(1 + place))
    return total


def check_solution(user: Any, solution: Solution, episode: int) -> None:
    """Raise ModelChangedError unless Bellman's equation still holds on a sample of the grid."""
    rng, (horizon, count) = np.random.default_rng(episode), solution.q.shape
    stages, states = rng.permutation(horizon)[:_STAGES].tolist(), user.state_levels
    for h in stages:
        rows = rng.choice(count, min(count, _POINTS // len(stages)), replace=False)
        points = grid_points((*states, *user.action_levels), solution.size, rows)
        q = ask_model(user, h, points).backup(solution.v[h + 1], states, solution.size)
        if np.abs(q - solution.q[h, rows]).max() > TOLERANCE:
            raise ModelChangedError(user)

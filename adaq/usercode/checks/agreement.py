"""Testing a problem's `gap` and V*, or its `model`, against its `step`.

Random actions are played, and each step gives residuals whose mean is zero at every stage, state
and action if the two agree. For `gap`, that is Bellman's equation:

    reward + V*_{h+1}(next state) - (V*_h(state) - gap_h(state, action))

Errors of opposite sign would cancel in one mean, so the steps are also taken in slices.
"""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from adaq.base.spaces import Space
from adaq.engine.jit import Floats
from adaq.engine.rng import Purpose, generator
from adaq.errors.locations import at, defined_at
from adaq.mdps.problem import Problem
from adaq.usercode.problems.adapter import set_up

MOST_STEPS = 20_000
FALSE_ALARM = 1e-6
"""The approximate probability that a correct problem is flagged."""
# Differences below these fractions of a range are ignored: V* may have been found numerically, and
# a model may list the points of a quadrature.
GAP_TOLERANCE, MODEL_TOLERANCE = 1e-3, 1e-2
_MOST_ACTIONS = 64


class _Steps(NamedTuple):
    """Points are in the unit cube. `claims` is V* and the gap, or else the model's outcomes."""

    stages: Floats
    states: Floats
    actions: Floats
    rewards: Floats
    next_states: Floats
    claims: list[Any]


def disagreement(problem: Problem, seed: int, seconds: float) -> str | None:
    """Say how the problem disagrees with its own `step`, or return None if it does not."""
    exact = problem._defines("gap")
    if not (exact or problem._defines("model")):
        return None
    user = set_up(problem, seed)
    steps = _sample(user, exact, seed, seconds)
    found = _against_gap(user, steps) if exact else _against_model(user, steps)

    def named(method: str) -> str:
        return f"`{method}`{at(defined_at(getattr(user, method)))}"

    what = f"{named('gap')} or {named('optimal_value')}" if exact else named("model")
    return found and f"{what} disagrees with {named('step')}: {found}"


def _sample(user: Any, exact: bool, seed: int, seconds: float) -> _Steps:
    states, actions, horizon = user.state_space, user.action_space, user.horizon
    rng = generator(seed, Purpose.ENVIRONMENT)
    episodes = max(MOST_STEPS // horizon, 1)
    played = actions.scaled(
        generator(seed, Purpose.AGENT).random((episodes * horizon, actions.dim))
    )
    choices = iter(played.ravel().tolist() if actions.scalar else played.copy())
    seen, rewards, after = [], [], []
    claims: list[Any] = []
    has_reset, deadline = user._defines("reset"), time.monotonic() + seconds
    for _ in range(episodes):
        state = states.typed(user.reset(rng) if has_reset else None)
        for stage, action in zip(range(horizon), choices, strict=False):
            seen.append(state if states.scalar else state.copy())
            if exact:
                claims.append((user.optimal_value(stage, state), user.gap(stage, state, action)))
            else:
                claims.append(list(user.model(stage, state, action)))
            reward, given = user.step(stage, state, action, rng)
            rewards.append(reward)
            after.append(states.typed(given))
            state = states.typed(given)
        if time.monotonic() > deadline:
            break
    count = len(rewards)
    return _Steps(
        np.arange(count) % horizon + 0.0,
        _unit(states, seen),
        _unit(actions, played[:count]),
        np.array(rewards, float),
        _unit(states, after),
        claims,
    )


def _unit(space: Space, points: Any) -> Floats:
    if not space.dim:
        return np.zeros((len(points), 0))
    return space.rescaled(np.array([np.ravel(point) for point in points], float))


def _against_gap(user: Any, steps: _Steps) -> str | None:
    values, gaps = np.array(steps.claims, float).reshape(-1, 2).T
    low, high = user.reward_range
    tolerance = GAP_TOLERANCE * (high - low)
    if gaps.min() < -tolerance:
        return f"a gap cannot be negative, got {gaps.min():.3g}"
    if (least := _least_gap(user, steps)) > tolerance:
        return f"the best action must have a gap of 0, and in some state the least is {least:.3g}"
    left = user.horizon - steps.stages
    earned = steps.rewards + np.where(left > 1, np.roll(values, -1), 0.0)
    found = _largest_shift(user, steps, earned - (values - gaps), left * (high - low), tolerance)
    return found and (
        f"{found[0]}, V* less the gap is {(values - gaps)[found[1]].mean():.3g} on average, but "
        f"the reward plus the next V* is {earned[found[1]].mean():.3g}"
    )


def _least_gap(user: Any, steps: _Steps) -> float:
    """Return the largest, over some states, of the best action's gap. Needs few actions."""
    space = user.action_space
    if not space.finite or math.prod(space.levels) > _MOST_ACTIONS:
        return 0.0
    actions = [space.typed(action) for action in np.ndindex(space.levels)]
    return max(
        min(float(user.gap(int(stage), user.state_space.from_unit(x), a)) for a in actions)
        for stage, x in zip(steps.stages[:32], steps.states[:32], strict=True)
    )


def _against_model(user: Any, steps: _Steps) -> str | None:
    chances, rewards, nexts = zip(*(row for claim in steps.claims for row in claim), strict=True)
    owner = np.repeat(np.arange(len(steps.claims)), [len(claim) for claim in steps.claims])
    low, high = user.reward_range

    def expected(values: Any) -> Floats:
        return np.bincount(owner, np.multiply(chances, values), len(steps.claims)).astype(float)

    tests = [("the mean reward", steps.rewards, expected(rewards), high - low)]
    for j, listed in enumerate(_unit(user.state_space, nexts).T):
        name = f"coordinate {j} of the next state, rescaled to [0, 1],"
        drawn, mean = steps.next_states[:, j], expected(listed)
        spread = expected((listed - mean[owner]) ** 2)
        tests.append((f"the mean of {name}", drawn, mean, 1.0))
        tests.append((f"the variance of {name}", (drawn - mean) ** 2, spread, 1.0))
    for name, got, claimed, span in tests:
        spans = np.full(len(got), float(span))
        if found := _largest_shift(user, steps, got - claimed, spans, MODEL_TOLERANCE * span):
            where, chosen = found
            return (
                f"{where}, {name} is {claimed[chosen].mean():.3g} by the model and "
                f"{got[chosen].mean():.3g} by `step`"
            )
    return None


def _largest_shift(
    user: Any, steps: _Steps, residuals: Floats, spans: Floats, tolerance: float
) -> tuple[str, Any] | None:
    """Return the slice whose mean residual is furthest beyond chance, if any is.

    The limit has the form of Bernstein's inequality. Its second term allows for an outcome so rare
    that it was never drawn, which the variance cannot show. `spans` bounds each residual.
    """
    slices = [(where, chosen) for where, chosen in _slices(user, steps) if chosen.any()]
    log = math.log(2 * len(slices) / FALSE_ALARM)

    def excess(chosen: Any) -> float:
        values, count = residuals[chosen], chosen.sum()
        chance = math.sqrt(2 * values.var() * log / count) + spans[chosen].max() * log / count
        return float(abs(values.mean()) / (chance + tolerance))

    worst = max(slices, key=lambda each: excess(each[1]))
    return worst if excess(worst[1]) > 1 else None


def _slices(user: Any, steps: _Steps) -> Iterator[tuple[str, Any]]:
    """Yield sets of steps, each chosen by what was known before the step, with a description."""
    stages = sorted({0, user.horizon // 2, user.horizon - 1}) if user.horizon > 1 else []
    for prefix, among in (
        ("", steps.stages >= 0),
        *((f"at stage {stage}, ", steps.stages == stage) for stage in stages),
    ):
        yield f"{prefix}under random actions", among
        for name, space, points in (
            ("action", user.action_space, steps.actions),
            ("state", user.state_space, steps.states),
        ):
            for j, levels in enumerate(space.levels):
                axis = f"the {name}" if space.scalar else f"{name}[{j}]"
                for parts in (levels,) if 0 < levels <= 16 else (4, 16):
                    part = np.minimum(points[:, j] * parts, parts - 1).astype(int)
                    edges = np.linspace(space.low[j], space.high[j], parts + 1)
                    for i in range(parts):
                        span = i if parts == levels else f"from {edges[i]:g} to {edges[i + 1]:g}"
                        yield f"{prefix}where {axis} is {span}", among & (part == i)

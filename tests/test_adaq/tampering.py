"""A recording function that does its worst. It imports only NumPy, so a sweep can use its text."""

import contextlib
import random

import numpy as np


def spoil(value, seen):
    if id(value) in seen or isinstance(value, type):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        with contextlib.suppress(ValueError):
            value.setflags(write=True)
            value[...] = 0
    elif isinstance(value, np.random.Generator):
        value.random()
    elif isinstance(value, list | tuple):
        for each in value:
            spoil(each, seen)
    elif callable(value) and getattr(value, "__name__", "") == "tick":
        value()
    else:
        spoil(list(getattr(value, "__dict__", {}).values()), seen)
        for name in ("weights", "offsets") if hasattr(value, "kind") else ():  # Of the class.
            spoil(getattr(value, name, None), seen)


def tamper(run):
    np.random.random(), random.random()  # noqa: NPY002
    rng = np.random.default_rng(0)
    state = run.instance.reset(rng)
    action = run.learner.act(0, state)
    run.instance.step(0, state, action, rng)
    with contextlib.suppress(RuntimeError):  # An agent that cannot be copied whole cannot go on.
        run.advance(3)
    _ = getattr(run.trained, "task", run).episodes
    run.agent.act = run.problem.step = None
    for part in (run.trained, run.instance, run.problem.action_space.high, [*run.curve().values()]):
        spoil(part, {})
    return True

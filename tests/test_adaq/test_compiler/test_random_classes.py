"""Random classes give the same rows, attributes and errors, compiled and in plain Python.

For a longer search, name a range of seeds: `ADAQ_TEST_CLASSES=100:5000 pytest THIS_FILE`.
"""

import math
import os
import re
import warnings

import pytest

import adaq
from adaq.compiler import runner
from adaq.usercode import saving
from tests.test_adaq.test_compiler.grammar import agent_source
from tests.test_adaq.test_compiler.support import exactly

if chosen := os.environ.get("ADAQ_TEST_CLASSES"):
    SEEDS = [*range(*map(int, chosen.split(":")))]
else:
    SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 32))]
PROBLEM, EPISODES = adaq.Ridge(horizon=1, noise="bernoulli"), 160


def history(cls):
    """Yield all that the run has after each episode, and at last its error or its rows."""
    run = adaq.Run(PROBLEM, cls(), EPISODES)
    core = run.learner._core
    assert [why for why in core.runner.why_slow if not re.search("64 bits|float16", why)] == []
    try:
        while not run.done:
            run.advance(1)
            core.runner.copy_back()
            state = saving.attributes(core.plain.user)
            yield {name: exactly(value) for name, value in state.items()}
    except adaq.RunError as error:
        yield str(error)
    yield exactly([*run.curve().values(), core.plain.rng.bit_generator.state])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_class_means_what_python_says(seed, monkeypatch):
    monkeypatch.setattr(
        runner, "_SHORT_STREAK", -math.inf
    )  # Always go straight back to machine code.
    source, scope = agent_source(seed), {"__name__": "random_class"}
    exec(compile(source, "<random class>", "exec"), scope)
    plain = type("Plain", (scope["Mine"],), {"compiled": False})
    with warnings.catch_warnings(action="ignore"):
        for episode, (got, due) in enumerate(
            zip(history(scope["Mine"]), history(plain), strict=True)
        ):
            assert got == due, f"episode {episode + 1} of\n{source[source.index('def act') :]}"

"""Time the model-based agents and the tree bandits, beside their literal versions in the tests.

    python benchmarks/rivals.py

Times leave out compiling. A literal version is timed on its own calls alone, with no problem.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import adaq
from adaq.algorithms.net import net_bins
from adaq.base.task import RunTask
from sweeps.plan import label

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.test_adaq.test_algorithms import literal_rivals

BUDGETS = (10**4, 10**5, 10**6, 10**7)
BAND = adaq.Ridge(horizon=3, noise="bernoulli")


def nanoseconds(problem: adaq.Problem, agent: adaq.Agent, episodes: int) -> float:
    adaq.simulate(problem, agent, 10)
    run = adaq.Run(problem, agent, episodes)
    began = time.perf_counter()
    run.advance()
    return (time.perf_counter() - began) / (episodes * problem.horizon) * 1e9


def literal_nanoseconds(agent: adaq.Agent, slow: Any, episodes: int) -> float:
    """Feed the literal version the steps that the compiled agent takes on the band."""
    learner, instance, spent = adaq.Learner(BAND, agent, episodes), BAND.instance(), 0.0
    for _ in range(episodes):
        x = instance.start()
        for h in range(BAND.horizon):
            a = np.ravel(learner.act(h, x))
            reward, x_next = instance.move(h, a)
            learner.observe(h, x, a, reward, x_next)
            points = [tuple(point.tolist()) for point in (x, a, x_next)]
            began = time.perf_counter()
            slow.choose(h, points[0])
            slow.observe(h, points[0], points[1], reward, points[2])
            spent += time.perf_counter() - began
            x = x_next
    return spent / (episodes * BAND.horizon) * 1e9


def main() -> None:
    bandits = [adaq.Ridge(state_dim=0, action_dim=d, noise="bernoulli") for d in (1, 2)]
    cases = [(p, agent) for agent in (adaq.HOO(), adaq.HCT()) for p in bandits]
    cases += [(BAND, adaq.UCBVI()), (adaq.RandomMDP(), adaq.UCBVI()), (BAND, adaq.AdaMB())]
    print("| Agent | Problem |", " | ".join(f"K = {k:.0e}" for k in BUDGETS), "|")
    for problem, agent in cases:
        times = (f"{nanoseconds(problem, agent, k):,.0f}" for k in BUDGETS)
        print(f"| {agent.kind} | {label(problem)} |", " | ".join(times), "|", flush=True)
    episodes = BUDGETS[0]
    states, actions = net_bins(RunTask.of(BAND, episodes), None)
    for agent, slow in (
        (adaq.UCBVI(), literal_rivals.UCBVI((states,), (actions,), 3, 1.0, full=False)),
        (adaq.AdaMB(), literal_rivals.AdaMB(1, 1, 3, 1.0, full=False, resets=False)),
    ):
        plain, fast = literal_nanoseconds(agent, slow, episodes), nanoseconds(BAND, agent, episodes)
        print(f"Literal {agent.kind}: {plain:,.0f} ns a step, {plain / fast:,.0f} times as long")


if __name__ == "__main__":
    main()

"""Each built-in agent's estimate of its memory, beside the peak that a run takes.

    python benchmarks/memory.py [AGENT ...]

The peak is that of NumPy's arrays, in which an agent keeps all that it has. No case is among those
to which the constants in `adaq/partitions/growth.py` were fitted. It takes about three minutes.
"""

import sys
import tracemalloc
from collections.abc import Iterator
from typing import Any

import adaq
from sweeps.plan import label


def ridge(states: int, actions: int, horizon: int = 1, **more: Any) -> adaq.Problem:
    return adaq.Ridge(state_dim=states, action_dim=actions, horizon=horizon, **more)


def cases() -> Iterator[tuple[adaq.Problem, adaq.Agent, int]]:
    for agent in (adaq.Adaptive(), adaq.Inheriting(), adaq.Inheriting(bonus=1)):
        yield ridge(1, 1, 16), agent, 10**6
        yield ridge(2, 2), agent, 10**7
        yield ridge(2, 2, 3, flat_dims=1), agent, 3 * 10**6
        yield ridge(2, 3), agent, 10**7
        yield ridge(3, 4, 2), agent, 3 * 10**5
        yield ridge(2, 6), agent, 3 * 10**5
        yield ridge(5, 5), agent, 3 * 10**5
    yield from ((ridge(n, n + 1), adaq.Adaptive(), 5 * 10**4) for n in (5, 6, 7))
    for problem in (ridge(1, 1, 64), ridge(3, 3), ridge(7, 7), ridge(14, 1)):
        yield problem, adaq.Net(), 10**5
    for agent in (adaq.Tabular(), adaq.Metric(), adaq.UCBVI()):
        yield adaq.RandomMDP(states=100, actions=10, horizon=20), agent, 10**4
        yield adaq.RandomMDP(states=400, actions=5, horizon=5), agent, 10**4
    for agent in (adaq.UCBVI(), adaq.AdaMB()):
        yield ridge(1, 1, 5), agent, 10**6
        yield ridge(2, 2, 2), agent, 10**5
        yield ridge(2, 3), agent, 10**6
        yield ridge(3, 4, 2), agent, 10**4
        yield ridge(5, 5), agent, 10**5
    for agent in (adaq.ZoomRL(), adaq.ContextualZooming()):
        yield ridge(1, 1, power=2), agent, 3 * 10**6
        yield ridge(2, 1), agent, 10**5
        yield ridge(1, 3), agent, 3000
        yield ridge(3, 2), agent, 300
    yield from ((ridge(0, n), adaq.ZoomingBandit(), 10**4) for n in (3, 5, 6))
    for agent in (adaq.HOO(), adaq.HCT()):
        for actions, episodes in ((2, 3 * 10**6), (5, 10**6), (10, 3 * 10**5), (16, 10**5)):
            yield ridge(0, actions), agent, episodes


def peak(problem: adaq.Problem, agent: adaq.Agent, episodes: int) -> int:
    adaq.Run(problem, agent, episodes).advance(1)  # Compiling is no part of it.
    tracemalloc.start()
    adaq.simulate(problem, agent, episodes)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


if __name__ == "__main__":
    print("| Agent | Problem | K | Estimate, MB | Peak, MB | Ratio |\n|---|---|---|---|---|---|")
    for problem, agent, episodes in cases():
        if agent.kind in (sys.argv[1:] or [agent.kind]):
            row = f"| {label(agent)} | {label(problem)} | {episodes:.0e} |"
            try:
                guess = adaq.estimate(problem, agent, episodes).memory
                found = peak(problem, agent, episodes)
            except adaq.InputError as error:
                print(row, f"refused: {error} |", flush=True)
            else:
                print(
                    row,
                    f"{guess / 1e6:.2f} | {found / 1e6:.2f} | {guess / found:.2f} |",
                    flush=True,
                )

"""A sweep on two workers against two bare processes.

python benchmarks/ray_efficiency.py [SECONDS]
"""

import multiprocessing
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import adaq
from sweeps.driver.session import Session
from sweeps.plan import Group, Plan

PROBLEM, AGENT, EPISODES = adaq.Ridge(horizon=3), adaq.Adaptive(), 2**23


def bare(seeds: range) -> float:
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(partial(adaq.simulate, PROBLEM, AGENT, EPISODES), range(2), chunksize=1)
        began = time.perf_counter()
        pool.map(partial(adaq.simulate, PROBLEM, AGENT, EPISODES), seeds, chunksize=1)
        return time.perf_counter() - began


def on_ray(seeds: range, out: Path) -> float:
    """From a warm pool to stored results."""
    with Session(Plan("efficiency", []), out, 2, "local", progress=False) as session:
        for chosen in (range(2), seeds):
            began = time.perf_counter()
            session.submit(Group(PROBLEM, AGENT, EPISODES, chosen))
            assert all(result.failure is None for result in iter(session.next, None))
        session.store.flush()
        return time.perf_counter() - began


def main(seconds: float) -> None:
    adaq.simulate(PROBLEM, AGENT, 100)
    seeds = range(2, 2 + 2 * max(1, round(seconds / bare(range(2)))))
    steps = len(seeds) * EPISODES * PROBLEM.horizon
    with tempfile.TemporaryDirectory() as name:
        # The bare processes go before and after, since the machine's speed drifts.
        before, ray, after = bare(seeds), on_ray(seeds, Path(name, "out")), bare(seeds)
        for label, taken in (("bare", before), ("Ray", ray), ("bare again", after)):
            print(f"{label:>10}: {taken:5.1f} s, {steps / taken / 1e6:.1f} million steps a second")
        print(f"Ray reaches {(before + after) / 2 / ray:.1%} of the bare throughput")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60.0)

"""What the driver pays for a result, a report and a saved state, and so how many cores it feeds.

    python benchmarks/driver_cost.py

Real workers run real runs. The driver is two processes, the caller and its relay to Ray, and the
cost is the CPU time of both, plus the wait for the disk.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

import adaq
import cluster
from cluster.dispatch import CALLS_PER_SECOND, SLICE
from sweeps.driver.session import Session
from sweeps.plan import Group, Plan


class Meter(Session):
    """A session that counts its events, and its costs from the first result or report on."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.counts: Counter[str] = Counter()
        self.enough: Callable[[Counter[str]], bool] = lambda counts: False
        self._start: float | None = None
        self._waited = 0.0

    def _assemble(self) -> None:
        super()._assemble()
        self._handle, self._loop._handle = self._loop._handle, self._count

    def _count(self, event: cluster.Event) -> None:
        wall, cpu = time.perf_counter(), time.thread_time()
        self._handle(event)
        if self._start is None:
            if isinstance(event, cluster.Progress | cluster.Finished):
                self._start = self._cpu()
            return
        self.counts[type(event).__name__] += 1
        if isinstance(event, cluster.Saved):
            self.counts["bytes"] += len(event.state)
            self._waited += time.perf_counter() - wall - (time.thread_time() - cpu)
        if self.enough(self.counts):
            raise StopIteration

    def cost(self) -> float:
        self.store.flush()
        assert self._start is not None
        return self._cpu() - self._start + self._waited

    @staticmethod
    def _cpu() -> float:
        relay = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
        return time.process_time() + relay


def measure(
    group: Group, enough: Callable[[Counter[str]], bool], save_every: float = 1e8
) -> tuple[float, Counter[str]]:
    with tempfile.TemporaryDirectory() as folder:
        plan, out = Plan("cost", [group]), Path(folder, "out")
        with Meter(plan, out, 2, "local", progress=False, save_every=save_every) as meter:
            meter.enough = enough
            meter.submit(group)
            for _ in iter(meter.next, None):
                pass
            meter.enough = lambda counts: False
            return meter.cost(), meter.counts.copy()


def main() -> None:
    band, agent = adaq.Ridge(), adaq.Adaptive()
    adaq.simulate(band, agent, 100)
    seconds, counts = measure(Group(band, agent, 100, range(30_000)), lambda counts: False)
    result = seconds / counts["Finished"]
    print(f"a result of 100 episodes, in a batch: {result * 1e3:.3f} ms")

    long = Group(band, agent, 10**12, range(2))
    seconds, counts = measure(long, lambda counts: counts["Progress"] >= 60)
    report = seconds / counts["Progress"]
    print(f"a call to a worker, with the driver's idle upkeep: {report * 1e3:.1f} ms")

    wide = Group(
        adaq.Ridge(state_dim=2, action_dim=2), adaq.Adaptive(first_depth=4), 10**12, [0, 1]
    )
    saves = {}
    for name, group in (("small", long), ("large", wide)):
        seconds, counts = measure(group, lambda counts: counts["Saved"] >= 40, save_every=1e-9)
        cost = max(seconds - report * counts["Progress"], 0) / counts["Saved"]
        saves[name] = (cost, counts["bytes"] / counts["Saved"] / 1e6)
        print(f"a saved state of {saves[name][1]:.2f} MB: {cost * 1e3:.1f} ms")

    def cores(load: float) -> float:
        """`load` is a worker's cost a second, calls aside. Calls stop growing with the pool."""
        return max(1 / (load + report / SLICE), (1 - CALLS_PER_SECOND * report) / load)

    print("\ncores that one core of the driver feeds, worked out from these costs:")
    print(f"  runs of 1 ms: {cores(result / 1e-3):,.0f}")
    print(f"  runs of 1 s: {cores(result):,.0f}")
    for cost, size in saves.values():
        print(f"  long runs with states of {size:.2f} MB: {cores(max(cost, result) / 60):,.0f}")


if __name__ == "__main__":
    main()

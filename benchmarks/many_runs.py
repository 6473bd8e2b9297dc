"""Sweeps of many tiny runs: time, files, the driver's memory, and the time to plan a resume.

python benchmarks/many_runs.py [RUNS ...]
"""

import contextlib
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import psutil

import adaq
from sweeps.driver.run_plan import run_plan
from sweeps.plan import Group, Plan


def plan_of(runs: int) -> Plan:
    agents = [adaq.Adaptive(bonus=1 + n / 10) for n in range(10)]
    return Plan("many", [Group(adaq.Ridge(), agent, 100, range(runs // 10)) for agent in agents])


def sweep(runs: int, out: Path) -> None:
    outcome = run_plan(plan_of(runs), out, workers=2, address="local", progress=False)
    assert outcome.done + outcome.stored == runs


def in_new_process(runs: int, out: Path) -> tuple[float, int]:
    """Seconds, Python's start included, and the peak memory of the driver with its relay."""
    began, peak = time.perf_counter(), 0
    child = multiprocessing.get_context("spawn").Process(target=sweep, args=(runs, out))
    child.start()
    driver = psutil.Process(child.pid)
    while child.is_alive():
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [driver, *driver.children()]))
        child.join(0.1)
    assert child.exitcode == 0
    return time.perf_counter() - began, peak


def main(sizes: list[int]) -> None:
    adaq.simulate(adaq.Ridge(), adaq.Adaptive(), 100)  # Fills the compile cache.
    print("runs of 100 episodes, on two workers")
    print(
        f"{'runs':>9} {'seconds':>8} {'files':>6} {'disk MB':>8} {'driver MiB':>11} {'resume s':>9}"
    )
    for runs in sizes:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out")
            seconds, peak = in_new_process(runs, out)
            files = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
            resume, _ = in_new_process(runs, out)
        print(
            f"{runs:>9,} {seconds:>8.1f} {len(files):>6} {sum(files) / 1e6:>8.1f} "
            f"{peak / 2**20:>11.0f} {resume:>9.1f}"
        )


if __name__ == "__main__":
    main([int(float(size)) for size in sys.argv[1:]] or [10_000, 100_000])

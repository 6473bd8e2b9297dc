"""`--dry-run`: how much work a sweep has left, and roughly what it will cost."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rich import filesize

import adaq
from adaq.base.text import plain, plural
from adaq.runs.run import depends_on_budget
from cluster.machine.limits import local_workers
from sweeps.driver.options import checked_workers, folder_for
from sweeps.driver.progress import duration
from sweeps.plan import Group, PathLike, Plan, SweepLike, describe
from sweeps.sweepfile.reader import plan_of


@dataclass(frozen=True)
class Forecast:
    """A sweep's size. `steps` and the fields after it count only the runs that `folder` lacks.

    Attributes:
        seconds: The time on `workers` workers, without start-up and compilation.
        run_memory: The bytes that the largest run needs.
        memory: The bytes that the runs need when the largest are under way together.
        disk: The bytes of results that will be added.
        state_disk: The bytes of the final states that may be kept beside them.
        set_aside: The stored runs that `redo` and `prune` will set aside.
    """

    plan: Plan
    folder: Path
    workers: int
    runs: int
    runs_left: int
    steps: int
    core_seconds: float
    seconds: float
    run_memory: int
    memory: int
    disk: int
    state_disk: int = 0
    set_aside: int = 0

    def to_json(self) -> dict[str, Any]:
        """The object that `adaq run --dry-run --json` prints."""
        figures = {key: value for key, value in vars(self).items() if key not in ("plan", "folder")}
        configurations = [_configuration(group) for group in self.plan.groups]
        place = {"name": self.plan.name, "folder": str(self.folder)}
        return {**place, **figures, "configurations": configurations}


def dry_run(
    sweep: SweepLike | Plan,
    out: PathLike | None = None,
    workers: int | None = None,
    *,
    redo: bool = False,
    prune: bool = False,
    episodes: int | str | list[Any] | None = None,
    seeds: int | str | list[int] | None = None,
) -> Forecast:
    """Count what `run` would do, and estimate its time, memory and disk. Nothing is written."""
    plan = plan_of(sweep, episodes, seeds)
    folder, workers = folder_for(plan, out), checked_workers(workers) or local_workers()

    from sweeps import store
    from sweeps.store.final_states import worth_keeping
    from sweeps.store.preview import preview

    found = preview(plan, folder, redo, prune)
    left = found.groups
    costs = [(adaq.estimate(g.problem, g.agent, g.episodes), len(g.seeds)) for g in left]
    unplayed = [len(g.seeds) * g.episodes - n for g, n in zip(left, found.played, strict=True)]
    core_seconds = longest = state_disk = 0.0
    for group, (cost, runs), to_play in zip(left, costs, unplayed, strict=True):
        seconds = cost.seconds * to_play / group.episodes
        core_seconds, longest = core_seconds + seconds, max(longest, seconds / runs)
        knows_budget = depends_on_budget(group.problem, group.agent)
        if not knows_budget and worth_keeping(cost.seconds, cost.memory):
            state_disk += runs * cost.memory
    memory, idle = 0, workers
    for cost, runs in sorted(costs, key=lambda pair: -pair[0].memory):
        memory += int(cost.memory) * min(runs, idle)
        idle -= min(runs, idle)
    return Forecast(
        plan,
        folder,
        workers,
        runs=plan.runs,
        runs_left=sum(len(group.seeds) for group in left),
        steps=sum(g.problem.horizon * n for g, n in zip(left, unplayed, strict=True)),
        core_seconds=core_seconds,
        seconds=max(core_seconds / workers, longest),
        run_memory=max((int(cost.memory) for cost, _ in costs), default=0),
        memory=memory,
        disk=int(sum(len(g.seeds) * _rows(g.episodes) for g in left) * store.BYTES_PER_ROW),
        state_disk=int(state_disk),
        set_aside=found.set_aside,
    )


def print_forecast(found: Forecast) -> None:
    """Print the size and the estimated cost of a sweep."""
    workers = plural(found.workers, "worker")
    rows = {
        "Sweep": found.plan.name,
        "Folder": found.folder,
        "Configurations": f"{len(found.plan.groups):,}",
        "Runs": f"{found.runs:,}, of which {found.runs_left:,} are left to run",
    }
    cost = {
        "Steps left": f"{found.steps:,}",
        "Time": f"about {duration(max(found.seconds, 1))} on {workers} "
        f"({duration(max(found.core_seconds, 1))} of one core), plus start-up",
        "Memory": f"about {filesize.decimal(found.memory)} for the runs "
        f"({filesize.decimal(found.run_memory)} for the largest), besides Ray and Python",
        "Disk": f"about {filesize.decimal(found.disk)}",
    }
    if found.state_disk:
        cost["Disk"] += f", and {filesize.decimal(found.state_disk)} for final states"
    if found.runs_left:
        rows |= cost
    if found.set_aside:
        rows["To set aside"] = plural(found.set_aside, "stored run")
    for key, value in rows.items():
        print(f"{key:<15} {plain(value)}")


@cache
def _rows(episodes: int) -> int:
    return len(adaq.checkpoints(episodes))


def _configuration(group: Group) -> dict[str, Any]:
    return {
        "config": group.config_id,
        "problem": describe(group.problem),
        "agent": describe(group.agent),
        "episodes": group.episodes,
        "seeds": len(group.seeds),
    }

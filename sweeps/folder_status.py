"""What a results folder holds, and what is left to run."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from rich.console import Console

from adaq.base.text import plural
from sweeps.driver.progress import duration
from sweeps.store import Failure, Folder, records
from sweeps.store.layout import states_in
from sweeps.store.locking import is_locked
from sweeps.terminal import console, say

_MOST_SHOWN = 3


@dataclass(frozen=True)
class Running:
    """A run in progress on a worker. It has reached `episode` out of `episodes`."""

    label: str
    seed: int
    episode: int
    episodes: int


@dataclass(frozen=True)
class Status:
    """Counts of a folder's runs: those that the latest sweep asked for, and those of tuning."""

    name: str
    active: bool
    """Whether a sweep is running in the folder now."""
    done: int
    running: int
    failed: int
    left: int
    failures: list[Failure]
    in_progress: list[Running]
    earlier: int
    """Stored runs that the latest sweep does not ask for."""
    tuning: int
    """How many of `done` are tuning and validation runs, pruned ones included."""
    saved: int
    """Unfinished runs that have a saved state to resume from."""
    workers: int
    seconds_left: float | None
    stalled: list[str] = field(default_factory=list)
    """A sentence on each run that has made no progress for a long time. These count as running."""

    def to_json(self) -> dict[str, Any]:
        """The same, in JSON's types."""
        return asdict(self)


def status(path: str | os.PathLike[str]) -> Status:
    """Count a folder's runs. It takes no lock, so it works while a sweep runs."""
    folder = Folder(path)
    layout = folder.layout
    active = is_locked(layout.root)
    activity = layout.read_json(layout.activity) if active else {}
    planned, reached = folder.planned(), folder.reached()
    configs = folder.config_records()

    def is_open(config: str, role: str, seed: int) -> bool:
        """Whether a run is still asked for, and has not finished."""
        asked = role != "evaluation" or any(a <= seed <= b for a, b in planned.get(config, ()))
        episode = reached.get((config, role), {}).get(seed, 0)
        return asked and config in configs and episode < configs[config]["episodes"]

    done = earlier = tuning = 0
    for (config, role), seeds in reached.items():
        if role == "evaluation":
            spans = planned.get(config, ())
            asked = sum(seed in seeds for seed in records.from_spans(spans))
            done, earlier = done + asked, earlier + len(seeds) - asked
        else:
            tuning += len(seeds)
    failures = [f for f in folder.failures() if is_open(f.config, f.role, f.seed)]
    running = [run for run in activity.get("running", []) if is_open(*run[:3])]
    busy = [f.role for f in failures] + [role for _, role, _, _ in running]
    left = sum(map(records.count_spans, planned.values())) - done - busy.count("evaluation")
    if not planned:
        left = activity.get("unfinished", 0) - len(running)
    return Status(
        name=folder.name,
        active=active,
        done=done + tuning,
        running=len(running),
        failed=len(failures),
        left=max(0, left),
        failures=failures,
        in_progress=[
            Running(configs[config]["label"], seed, episode, configs[config]["episodes"])
            for config, _, seed, episode in running
        ],
        earlier=earlier,
        tuning=tuning,
        saved=len(states_in(layout.work)),
        workers=activity.get("workers", 0),
        seconds_left=activity.get("seconds_left"),
        stalled=activity.get("stalled", []),
    )


def print_status(status: Status) -> None:
    """Print a status on standard output."""
    lines = [
        f"{status.name}: {status.done:,} done, {status.running:,} running, "
        f"{status.failed:,} failed, {status.left:,} left"
    ]
    if status.active:
        time = "" if status.seconds_left is None else f", {duration(status.seconds_left)} left"
        lines.append(f"A driver is running, with {plural(status.workers, 'worker')}{time}.")
        lines += [
            f"  {run.episode / run.episodes:4.0%}  {run.label}, seed {run.seed}"
            for run in status.in_progress[:_MOST_SHOWN]
        ]
        if status.running > _MOST_SHOWN:
            lines.append(f"  and {status.running - _MOST_SHOWN:,} more")
        lines += [f"Stalled: {sentence}" for sentence in status.stalled]
    elif status.left or status.failed:
        lines.append("No driver is running. Run the sweep again to finish it.")
        if status.saved:
            lines[-1] += f" {plural(status.saved, 'run')} will resume from a saved state."
    if status.tuning:
        lines.append(f"Of those done, {status.tuning:,} tuned or validated parameters.")
    if status.earlier:
        lines.append(f"Also stored: {plural(status.earlier, 'run')} of earlier sweep files.")
        lines[-1] += " `adaq run --prune` sets those aside."
    say(console(), "\n".join(lines))
    print_failures(status.failures, console(), most=None)


def print_failures(
    failures: Iterable[Failure], out: Console, most: int | None = _MOST_SHOWN
) -> None:
    """Print each cause of failure once, followed by the runs that failed for it."""
    causes: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for failure in failures:
        causes[failure.cause][failure.label].append(failure.seed)
    for cause, runs in list(causes.items())[:most]:
        lines = [f"{plural(sum(map(len, runs.values())), 'run')} failed: {cause}"]
        lines += [f"  {label}, {_seeds(seeds)}" for label, seeds in list(runs.items())[:most]]
        if most is not None and len(runs) > most:
            lines.append(f"  and {len(runs) - most:,} more")
        say(out, "\n".join(lines))
    if most is not None and len(causes) > most:
        out.print(f"`adaq status` lists the other {len(causes) - most:,} causes.")
    if causes:
        out.print("The tracebacks are in the folder's failures.json.", highlight=False)


def _seeds(seeds: Sequence[int]) -> str:
    spans = [str(a) if a == b else f"{a}-{b}" for a, b in records.to_spans(seeds)]
    return f"{'seed' if len(seeds) == 1 else 'seeds'} {', '.join(spans)}"

"""The functions behind `adaq run`, `analyze`, `zoom` and `tune`.

Each reads its sweep file or checks its path before it imports pandas, Optuna or the driver. Those
imports are slow, and a mistake in the input should show at once.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rich import filesize

from adaq.base.theory import MAX_LOG_POWER
from adaq.errors import InputError
from sweeps.driver.options import checked_goal, checked_workers, folder_for
from sweeps.plan import PathLike, Plan, SweepLike
from sweeps.sweepfile import read_problems, read_sweep
from sweeps.sweepfile.reader import largest_budget, plan_of
from sweeps.sweepfile.source import expand_home

if TYPE_CHECKING:
    from sweeps.measurements import Measurement
    from sweeps.results import Results
    from sweeps.store import Failure
    from sweeps.tuning.outcome import Tuning


def run(
    sweep: SweepLike | Plan,
    out: PathLike | None = None,
    workers: int | None = None,
    address: str | None = None,
    *,
    memory_limit: float | None = None,
    save_every: float = 60.0,
    redo: bool = False,
    prune: bool = False,
    until: float | None = None,
    max_minutes: float | None = None,
    stall_seconds: float | None = None,
    episodes: int | str | list[Any] | None = None,
    seeds: int | str | list[int] | None = None,
) -> Results:
    """Run what the folder lacks, fit the exponents and write the report.

    Args:
        sweep: A sweep file, the name of a built-in sweep such as "quick", or a dict with a file's
            keys, in which a table may be a problem or an agent itself.
        out: The results folder; by default `results/` and the sweep's name.
        workers: The most runs at once, and the most processes for the analysis; by default one
            for each core.
        address: The Ray cluster to join; by default RAY_ADDRESS, or else a private local Ray.
        memory_limit: The GiB that one run may take; by default a worker's share of its node.
        save_every: The seconds between saves of a long run's state.
        redo: Set aside the stored runs that an edit has outdated, and run them again.
        prune: Set aside the stored runs that the sweep no longer asks for.
        until: Add episodes or seeds until each exponent's half-width is at most this.
        max_minutes: The most time to spend with `until`.
        stall_seconds: Fail a run if one call of your code takes this long.
        episodes: The budget of every agent, or a list of budgets, to override the sweep's.
        seeds: A count or a list of seeds, to override the sweep's.

    Runs that fail are listed in the result's `failed`. An interrupt keeps what is done, and is
    raised again as KeyboardInterrupt.
    """
    plan = plan_of(sweep, episodes, seeds)
    folder = folder_for(plan, out)
    failed = run_missing(
        plan,
        folder,
        workers=workers,
        address=address,
        memory_limit=memory_limit,
        save_every=save_every,
        redo=redo,
        prune=prune,
        goal=checked_goal(until, max_minutes),
        stall_seconds=stall_seconds,
    )

    from sweeps.analyzing import analyze_folder

    return replace(analyze_folder(folder, workers=checked_workers(workers)), failed=tuple(failed))


def run_missing(plan: Plan, folder: Path, **options: Any) -> list[Failure]:
    """Do the part of `run` that comes before the analysis, and return the runs that failed."""
    from sweeps.driver.run_plan import run_plan

    outcome = run_plan(plan, folder, **options)
    if outcome.interrupted:
        total = "" if options.get("goal") else f" of {plan.runs:,}"
        kept = f"{outcome.done + outcome.stored:,}{total} runs are done"
        _say(f"Stopped: {kept}, and kept in {folder}. Run the same command to go on.")
        raise KeyboardInterrupt
    failed = f", {len(outcome.failed):,} failed" if outcome.failed else ""
    _say(f"Runs: {outcome.done:,} done now, {outcome.stored:,} already stored{failed}.")
    if outcome.state_bytes:
        size = filesize.decimal(outcome.state_bytes)
        _say(f"Kept for resuming longer runs: {size} in {folder / 'states'}. You may delete it.")
    return outcome.failed


def analyze(
    source: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    *,
    where: str | None = None,
    z: float | None = None,
    d: float | None = None,
    seed_column: str | None = None,
    episode_column: str | None = None,
    regret_column: str | list[str] | None = None,
    group_columns: list[str] | None = None,
    problem_columns: list[str] | None = None,
    cumulative: bool | None = None,
    decimal: Literal["point", "comma"] | None = None,
    episodes_across: bool | None = None,
    optimal_value: float | None = None,
    log_power: float | None = None,
) -> Results:
    """Fit the exponents of a results folder, or of a file of curves, and write the report.

    The report goes to `out`: by default the folder itself, or NAME-report beside a file. A list
    of folders is analysed as one, and needs `out`. Regret is divided by (ln k)^log_power before
    it is fitted. By default each agent's own power is used, and the interval allows for one that
    is unknown. `where` keeps only some configurations, as in "horizon <= 4 and agent == 'net'". It
    is a pandas expression, whose names are the columns of `sweeps.load`.

    The other arguments describe a file: its zooming and covering dimension, its columns, whether
    its regret is cumulative, its decimal mark, and whether each row is a curve. What is left out is
    read from the file. With `optimal_value`, the best expected reward of one episode, the file
    holds rewards. `group_columns` tell agents apart, and agents are ranked separately for each
    value of `problem_columns`. Either may be `["none"]`.
    """
    paths, report = _sources(source, out), None if out is None else expand_home(out)
    path = paths[0]
    reading = {
        "seed_column": seed_column,
        "episode_column": episode_column,
        "regret_column": regret_column,
        "group_columns": group_columns,
        "problem_columns": problem_columns,
        "cumulative": cumulative,
        "decimal": decimal,
        "episodes_across": episodes_across,
        "optimal_value": optimal_value,
    }
    for name, dimension in (("z", z), ("d", d)):
        if dimension is not None and not 0 <= dimension < math.inf:
            raise InputError(f"{name} must be a number, at least 0, got {dimension}")
    if log_power is not None and not 0 <= log_power <= MAX_LOG_POWER:
        raise InputError(f"--log-power must be from 0 to {MAX_LOG_POWER}, got {log_power:g}")
    if z is not None and d is not None and z > d:
        raise InputError(f"z must be at most d, got z = {z:g} and d = {d:g}")
    given = [name for name, value in {"z": z, "d": d, **reading}.items() if value is not None]
    if path.is_dir() and given:
        raise InputError(f"{given[0]} describes a file of curves, but {path} is a folder.")
    if path.suffix.lower() == ".toml" and not path.is_dir():
        raise InputError(f"{path} is a sweep file. Give the folder that `adaq run` wrote for it.")

    from sweeps import analyzing

    if path.is_dir():
        return analyzing.analyze_folder(path, report, paths[1:], log_power, where=where)
    return analyzing.analyze_file(path, report, z, d, reading, log_power, where)


def _sources(source: PathLike | Sequence[PathLike], out: PathLike | None) -> list[Path]:
    """Return the paths to analyse: one folder or file, or several folders."""
    paths = [
        expand_home(p) for p in ([source] if isinstance(source, str | os.PathLike) else source)
    ]
    if not paths:
        raise InputError("give at least one results folder or curve file, got an empty list.")
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises if the name is too long)
            raise InputError(f"there is no results folder or curve file {str(path)!r}.")
        if len(paths) > 1 and not path.is_dir():
            raise InputError(
                f"only results folders can be analysed together, and {path} is a file."
            )
    if len(paths) > 1 and out is None:
        raise InputError("the report on several folders needs a place of its own: give --out DIR.")
    return paths


def zoom(sweep: SweepLike) -> list[Measurement]:
    """Measure the zooming and the visited dimension of each problem in a sweep.

    A problem that depends on the budget K is measured at the sweep's largest budget.
    """
    problems = read_problems(sweep)
    episodes = largest_budget(sweep) if any(p._needs_budget for p in problems) else None

    from sweeps.measurements import measure_all

    return measure_all(problems, episodes)


def tune(
    sweep: SweepLike,
    out: PathLike | None = None,
    workers: int | None = None,
    address: str | None = None,
    *,
    report: bool = True,
    redo: bool = False,
    stall_seconds: float | None = None,
) -> Tuning:
    """Search the ranges of a sweep's `[tune]` table, and check each winner on fresh seeds.

    The arguments are those of `run`. Called again, it runs only the trials that the folder lacks.
    """
    from sweeps.tuning.settings import read_studies

    read = read_sweep(sweep)
    studies = read_studies(read)
    folder = folder_for(read.plan, out)

    from sweeps.tuning.command import run_studies

    try:
        return run_studies(
            read.plan, studies, folder, workers, address, report, redo, stall_seconds
        )
    except KeyboardInterrupt:
        _say(f"Stopped: the trials so far are kept in {folder}. Run the same command to go on.")
        raise


def _say(text: str) -> None:
    with suppress(OSError):  # The terminal may have been closed.
        print(text, file=sys.stderr)

"""Checks the options of a sweep, before anything is written or started."""

import math
import os
import re
from pathlib import Path
from typing import NamedTuple

import adaq
import cluster
from sweeps.plan import PathLike, Plan
from sweeps.sweepfile.reader import whole_number
from sweeps.sweepfile.source import expand_home

MAX_WORKERS = 100_000


class Goal(NamedTuple):
    """The target half-width of every exponent's interval, and the time limit in minutes."""

    width: float
    minutes: float | None


def checked_goal(until: float | None, max_minutes: float | None) -> Goal | None:
    """Check `--until` and `--max-minutes`. Return None if neither is given."""
    if until is None:
        if max_minutes is not None:
            raise adaq.InputError("--max-minutes limits --until, so give --until too")
        return None
    from analysis.fitting.estimator import LEAST_MARGIN

    if not LEAST_MARGIN < until < 1:
        raise adaq.InputError(
            f"--until is the half-width of an exponent's interval, such as 0.02. It must be above "
            f"{LEAST_MARGIN}, the least that any fit has, and below 1, got {until:g}"
        )
    return Goal(until, None if max_minutes is None else checked_amount("max-minutes", max_minutes))


def folder_for(plan: Plan, out: PathLike | None) -> Path:
    """Return the results folder: `out`, or else one under results/ that is named after the sweep.

    A sweep's name is free text, so what is unsafe in a path is replaced.

    >>> folder_for(Plan("../my sweep", []), None).as_posix()
    'results/my-sweep'
    """
    if out is not None:
        return expand_home(out)
    words = re.sub(r"[^\w.-]+", "-", plan.name).strip(".-")
    name = words.encode()[:120].decode(errors="ignore") or "sweep"
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # The locale lacks its letters: use the bytes that UTF-8 would.
        name = os.fsdecode(name.encode())
    return Path("results", name)


def job_folder_warning(folder: Path) -> str | None:
    """Warn of a results folder inside the working directory that `ray job submit` has made."""
    if "working_dir_files" not in folder.parts:
        return None
    return (
        f"{folder} lies in the job's copy of its working directory, which Ray deletes. "
        "To keep the results, give --out a full path."
    )


def checked_workers(workers: int | None) -> int | None:
    """Return the number of workers, or raise InputError. None means one for each core."""
    if workers is None:
        return None
    return whole_number("workers", workers, 1, MAX_WORKERS, "--workers")


def checked_amount(name: str, value: float) -> float:
    """Return an amount of memory or time, or raise InputError if it is out of range."""
    if not 0 < value < 1e9:
        raise adaq.InputError(f"{name} must be above 0 and below 1e9, got {value:g}")
    return value


def memory_bytes(gib: float | None) -> int | None:
    """Check a memory limit in GiB, and convert it to bytes.

    >>> memory_bytes(0.5), memory_bytes(None)
    (536870912, None)
    """
    return None if gib is None else math.ceil(checked_amount("the memory limit", gib) * 2**30)


def cluster_address(given: str | None) -> str | None:
    """The cluster to join, or None for a private Ray."""
    address = (given or os.environ.get("RAY_ADDRESS", "")).strip()
    if address in ("", "local"):
        return None
    try:
        cluster.parse_address(address)
    except cluster.JoinError as error:
        origin = "" if given else " (it comes from RAY_ADDRESS; `--address local` ignores that)"
        raise adaq.InputError(f"{error}{origin}") from None
    return address

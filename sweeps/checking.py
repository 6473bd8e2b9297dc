"""`adaq check`: tries a sweep's user-written classes in this process, without Ray."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import adaq
from adaq.custom.checks import findings
from sweeps.plan import Plan, SweepLike, label
from sweeps.sweepfile.reader import plan_of
from sweeps.tryouts import tryouts_of

_MORE_SEEDS = 7


@dataclass(frozen=True)
class Checked:
    """One problem or agent of your own, as `check` found it.

    Attributes:
        name: Its kind and parameters; for an agent, also the problem that it was tried on.
        faults: What would stop its runs or make them wrong.
        warnings: What its runs will be reported with.
        told_budget: Whether an agent read `task.episodes`.
    """

    name: str
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    told_budget: bool


def check(sweep: SweepLike | Plan) -> list[Checked]:
    """Try each class of your own in a sweep briefly, here and in plain Python.

    Nothing is stored, and `breakpoint()` works. Raises InputError if any class has a fault.
    """
    found = list(check_each(sweep))
    if faulty := [(each, error) for each, error in found if each.faults]:
        lines = [f"{each.name}: {fault}" for each, _ in faulty for fault in each.faults]
        raise adaq.InputError("\n".join(lines)) from next((e for _, e in faulty if e), None)
    for warning in dict.fromkeys(warning for each, _ in found for warning in each.warnings):
        print(f"Warning: {warning}", file=sys.stderr)
    return [each for each, _ in found]


def check_each(sweep: SweepLike | Plan) -> Iterator[tuple[Checked, BaseException | None]]:
    """Yield each class's findings, with the exception that it raised, if any."""
    for tryout, seeds in tryouts_of(plan_of(sweep).groups):
        found = findings.check(tryout, 1.0, seeds[1 : 1 + _MORE_SEEDS])
        faults = filter(None, [found.shared_state, found.disagreement, found.error])
        name = label(tryout.problem)
        if tryout.agent is not None:
            name = f"{label(tryout.agent)} on {name}"
        checked = Checked(name, tuple(map(str, faults)), tuple(found.warnings), found.read_budget)
        yield checked, found.error and found.error.__cause__

"""Runs what a results folder lacks of a plan."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sweeps.driver.options import Goal
from sweeps.driver.pending_runs import RunResult
from sweeps.driver.session import Session
from sweeps.plan import PathLike, Plan
from sweeps.store import Failure


@dataclass(frozen=True)
class PlanOutcome:
    """What became of a plan's runs."""

    done: int
    """Finished by this call."""
    failed: list[Failure]
    interrupted: bool
    stored: int
    """In the folder before this call."""
    left: int
    seconds: float
    state_bytes: int = 0
    """The size of the folder's final states, if this call has kept any."""


def run_plan(
    plan: Plan,
    out: PathLike,
    *,
    prune: bool = False,
    goal: Goal | None = None,
    **options: Any,
) -> PlanOutcome:
    """Run the runs that the folder lacks, longest first, and store them.

    A run that failed before is tried again, and one that fails now does not stop the others.
    With a `goal`, further runs follow. `prune` comes last, so that it removes no state that a
    run could have resumed from.

    The `options` are those of `Session`. Raises InputError if the folder or the cluster is refused,
    and RunError if the disk is full or the cluster is lost.
    """
    began = time.monotonic()
    session = Session(plan, out, **options)
    ended, interrupted, wanted, stored, state_bytes = 0, False, plan.runs, 0, 0
    failed: list[Failure] = []

    def count(result: RunResult) -> None:
        nonlocal ended
        ended += 1
        if result.failure is not None:
            failed.append(result.failure)
            if len(failed) == 1 and session.in_flight:
                session.note(f"A run failed, and the others go on: {result.failure.cause}")

    try:
        with session:
            reached = session.store.reached
            wanted = sum(len(group.seeds) for group in session.store.lacking(plan.groups))
            stored = plan.runs - wanted
            if goal is not None:  # Its runs go beyond the plan's.
                stored = sum(
                    len(runs) for (_, role), runs in reached.items() if role == "evaluation"
                )
            session.submit_missing(last=goal is None)
            session.work_ahead()
            results: Iterator[RunResult] = iter(session.next, None)
            if goal is not None:
                from sweeps.driver.until import Until  # It imports pandas and the analysis.

                results = Until(session, plan, goal).results()
            for result in results:
                count(result)
            if prune:
                session.store.prune()
        states = session.store.final_states
        state_bytes = states.size if states.added else 0
    except KeyboardInterrupt:
        interrupted = True
    for result in session.leftovers():
        count(result)
    return PlanOutcome(
        done=ended - len(failed),
        failed=failed,
        interrupted=interrupted,
        stored=stored,
        left=max(wanted - ended, 0),
        seconds=time.monotonic() - began,
        state_bytes=state_bytes,
    )

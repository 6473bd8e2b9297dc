"""`adaq run --until`: keeps the workers busy until each exponent is as precise as was asked."""

import heapq
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

import adaq
import analysis
from analysis.grouping import grouped
from sweeps.driver.options import Goal
from sweeps.driver.pending_runs import RunResult
from sweeps.driver.precision import Refinement
from sweeps.driver.session import Session
from sweeps.plan import Group, Plan

_ANNOUNCED_SECONDS = 30.0
"""A step that takes about this long on one core is announced to the user."""


class Until:
    """Runs the steps of every `Refinement` of a plan, once the plan's own runs are submitted.

    The cheapest step goes first, so that one hard case cannot use up the time of all the others.
    """

    def __init__(self, session: Session, plan: Plan, goal: Goal) -> None:
        self._session, self._store, self._goal, self._name = session, session.store, goal, plan.name
        self._deadline = time.monotonic() + 60 * (goal.minutes or math.inf)
        families = grouped(plan.groups, lambda group: replace(group, episodes=0).config_id)
        self._refinements = [Refinement(groups, goal.width) for groups in families.values()]
        self._rows: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._queue: list[tuple[float, int, list[Group]]] = []
        """Each step that waits: its cost, its refinement's index, and the runs that it lacks."""
        self._owners: dict[int, int] = {}
        """The refinement of each ticket."""
        self._awaited = [0] * len(self._refinements)

    def results(self) -> Iterator[RunResult]:
        """Yield each run as it ends, and finally tell the user what was reached."""
        session = self._session
        session.open_ended = True
        while result := self._next():
            yield result
        if not session.in_flight:
            session.await_facts()  # A verdict needs the error of the problem's gap.
            self._store.flush()
            for key, rows in self._store.folder.curves().groupby("config", observed=True):
                self._rows[str(key)].append(rows.astype({"config": str}))
            for index in range(len(self._refinements)):
                self._advance(index)
            while self._feed() and (result := self._next()):
                self._take(result)
                yield result
            session.measure(g for p in self._refinements if p.over for g in p.groups)
        self._conclude()

    def _next(self) -> RunResult | None:
        return self._session.next(self._deadline - time.monotonic())

    def _advance(self, index: int) -> None:
        """Go on with a refinement until it is over, or needs runs that are missing."""
        refinement, store = self._refinements[index], self._store
        refinement.look(self._fit)
        while not refinement.over:
            for group in refinement.groups:
                store.add_to_plan(group, extending=refinement.longest)
            if missing := store.lacking(refinement.groups):
                costs = (adaq.estimate(g.problem, g.agent, g.episodes).seconds for g in missing)
                cost = sum(each * len(g.seeds) for each, g in zip(costs, missing, strict=True))
                heapq.heappush(self._queue, (cost, index, missing))
                return
            refinement.look(self._fit)

    def _feed(self) -> bool:
        """Submit steps while the workers could run short. Return whether any run is under way."""
        session = self._session
        in_time = time.monotonic() < self._deadline
        while in_time and self._queue and session.in_flight < 2 * session.slots:
            cost, index, groups = heapq.heappop(self._queue)
            refinement = self._refinements[index]
            if cost > _ANNOUNCED_SECONDS:
                session.note(
                    f"{refinement.name}: {refinement.progress}; going on to {refinement.step}."
                )
            # Each step has its own turn, or a short run would wait behind every later, longer one.
            turn = len(self._owners)
            for group in groups:
                self._owners[session.submit(group, measure=False, turn=turn)] = index
                self._awaited[index] += len(group.seeds)
        over = sum(refinement.over for refinement in self._refinements)
        session.caption = f"{over}/{len(self._refinements)} of {self._name}"
        return bool(session.in_flight)

    def _take(self, result: RunResult) -> None:
        key, index = result.group.config_id, self._owners[result.ticket]
        if result.curve is not None:
            self._rows[key].append(
                pd.DataFrame({"config": key, "seed": result.seed} | result.curve)
            )
        self._awaited[index] -= 1
        if not self._awaited[index]:
            self._advance(index)

    def _fit(self, groups: Sequence[Group], episode: int) -> analysis.Fit:
        """Fit these groups' own seeds up to an episode, and return the last group's fit."""
        frames = [frame for group in groups for frame in self._rows[group.config_id]]
        rows = pd.concat(frames) if frames else pd.DataFrame({"seed": [], "episode": []})
        rows = rows[rows["seed"].isin(groups[-1].seeds) & (rows["episode"] <= episode)]
        configs = {g.config_id: analysis.Config(**vars(self._store.described(g))) for g in groups}
        fits = analysis.fit_table(rows, configs, workers=1)
        return next((fit for fit in fits if fit.config.failures), fits[-1])

    def _conclude(self) -> None:
        short = [
            refinement
            for refinement in self._refinements
            if refinement.shortfall or not refinement.over
        ]
        total, note = len(self._refinements), self._session.note
        note(f"Within ±{self._goal.width:g}: {total - len(short):,} of {total:,} exponents.")
        for refinement in short:
            note(f"  {refinement.name}: {refinement.shortfall or 'the time ran out'}.")
        if not all(refinement.over for refinement in short):
            note("Run the same command to go on.")

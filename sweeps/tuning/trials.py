"""Running the trials of several searches on one pool of workers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import optuna
from numpy.typing import NDArray

import adaq
import analysis
from adaq.errors import InputError
from sweeps.driver.session import Session
from sweeps.plan import Group
from sweeps.sweepfile.reader import check_pair
from sweeps.tuning.optimism import FIRST_SEEDS, HOPELESS, MOST_SEEDS, judge
from sweeps.tuning.search import Search
from sweeps.tuning.settings import StudyPlan

Curve = dict[str, NDArray[Any]]

# The fractions of the budget at which a trial pauses, so that the pruner can stop it.
PAUSES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)
# A pause saves and restores a run, which takes milliseconds, so shorter runs pause only once.
SHORT_SECONDS = 0.05


@dataclass(eq=False)
class _RunningTrial:
    """A trial in progress. `stops` are the episodes at which it will be scored, in order."""

    search: Search
    trial: optuna.Trial
    groups: list[Group]
    stops: list[int]
    tickets: list[int] = field(default_factory=list)
    curves: dict[tuple[str, int], Curve] = field(default_factory=dict)
    value: float | None = None
    """The objective's value, set once only the test of optimism remains."""

    @property
    def pending_runs(self) -> int:
        return sum(len(group.seeds) for group in self.groups) - len(self.curves)


def run_trials(searches: Sequence[Search], session: Session) -> None:
    """Run trials until each search has reached its target number."""
    session.open_ended = True
    _TrialScheduler(searches, session).run()
    session.open_ended = False


def stops_of(study: StudyPlan) -> list[int]:
    """The checkpoints at which a trial is scored. The last is the budget."""
    # Nothing bounds a recorded quantity, so no trial can be pruned safely.
    unbounded = study.is_recorded and study.settings.pruner == "safe"
    if study.settings.pruner == "none" or study.objective == "exponent" or unbounded:
        return [study.episodes]
    grid = adaq.checkpoints(study.episodes)
    short = study.seconds_per_seed < SHORT_SECONDS * len(study.problems)
    shares = (1 / 2,) if short else PAUSES
    nearest = {int(grid[np.abs(grid - share * study.episodes).argmin()]) for share in shares}
    return sorted({*nearest, study.episodes})


def score(study: StudyPlan, curves: Sequence[Sequence[Curve]]) -> float | str:
    """Average the final objective over seeds and problems, or say why it has no value."""
    scores = []
    for runs in curves:
        episodes = runs[0]["episode"]
        if study.objective == "exponent":
            estimate = analysis.fit_curve(episodes, np.array([run["regret"] for run in runs]))
            if estimate is None:
                return "its regret curve is too short or too flat to have an exponent"
            scores.append(estimate.exponent)
        else:
            mean = np.mean([run[study.objective][-1] for run in runs])
            scores.append(mean / episodes[-1] if study.objective == "reward" else mean)
    return float(np.mean(scores))


class _TrialScheduler:
    def __init__(self, searches: Sequence[Search], session: Session) -> None:
        self._searches, self._session = searches, session
        self._running: list[_RunningTrial] = []
        self._target = sum(search.target for search in searches)
        self._ended = sum(len(search.trials()) for search in searches)

    def run(self) -> None:
        while True:
            self._fill()
            self._session.caption = f"{self._ended} of {self._target} trials"
            if not self._running:
                return
            result = self._session.next(timeout=1.0)  # A cluster may grow in the meantime.
            if result is None:
                assert self._session.in_flight, "a trial waits for a run that is not in flight"
                continue
            running = next(each for each in self._running if result.ticket in each.tickets)
            if result.curve is None:
                cause = result.failure.cause if result.failure else "no result"
                running.search.fail(running.trial, cause)
                self._end(running)
                continue
            running.curves[result.group.config_id, result.seed] = result.curve
            if not running.pending_runs:
                (self._judge if running.value is None else self._judge_optimism)(running)

    def _fill(self) -> None:
        """Start trials only while a worker is idle, so that the sampler sees more results.

        With one worker, one trial runs at a time, so the study depends on its seed alone.
        """
        while sum(running.pending_runs for running in self._running) < self._session.slots:
            busy = [running.search for running in self._running]
            waiting = [search for search in self._searches if search.has_more]
            if not waiting:
                return
            self._start(min(waiting, key=busy.count))

    def _start(self, search: Search) -> None:
        study = search.study
        trial, values = search.ask()
        try:
            agent = study.agent(values)
            for problem, episodes in product(study.problems, study.trial_budgets):
                check_pair(problem, agent, episodes, study.place)
        except InputError as error:
            search.fail(trial, str(error))
            self._ended += 1
            return
        passed = search.last_report(trial)
        stops = [stop for stop in stops_of(study) if stop > passed]
        running = _RunningTrial(search, trial, study.groups(agent, "tuning"), stops)
        self._running.append(running)
        self._submit(running)

    def _submit(self, running: _RunningTrial) -> None:
        running.curves.clear()
        until = running.stops[0]
        running.tickets = [self._session.submit(group, until=until) for group in running.groups]

    def _judge(self, running: _RunningTrial) -> None:
        """Score a trial whose runs have all reached a stop. Then end, prune or continue it."""
        search, trial = running.search, running.trial
        curves = [[running.curves[g.config_id, seed] for seed in g.seeds] for g in running.groups]
        episode, study = running.stops.pop(0), search.study
        if study.is_recorded:
            value = self._session.recording.mean(study.objective, running.groups, episode)
        else:
            value = score(study, curves)
        if isinstance(value, str):
            search.fail(trial, value)
        elif not running.stops and study.settings.keep_optimism:
            running.value = value
            return self._judge_optimism(running)
        elif not running.stops:
            search.complete(trial, value)
        else:
            trial.report(value, episode)
            if not trial.should_prune():
                return self._submit(running)
            search.optuna.tell(trial, state=optuna.trial.TrialState.PRUNED)
        return self._end(running)

    def _judge_optimism(self, running: _RunningTrial) -> None:
        """Test optimism on a trial's latest runs. Add longer runs only while it could still win."""
        search, study, groups = running.search, running.search.study, running.groups
        assert running.value is not None
        described, curves = self._session.store.described, running.curves
        each = (judge(described(g), [curves[g.config_id, s] for s in g.seeds]) for g in groups)
        found = max(filter(None, each), key=lambda one: (one.severity > 1, one.risk), default=None)
        longest, seeds = study.budgets[-1], study.seeds("tuning")[:MOST_SEEDS]
        checked = groups[0].episodes == longest and len(groups[0].seeds) >= len(seeds)
        if not found or checked or found.severity > HOPELESS or not search.could_win(running.value):
            search.complete(running.trial, running.value, found, checked)
            return self._end(running)
        seeds = seeds if groups[0].episodes == longest else seeds[:FIRST_SEEDS]
        running.groups = [replace(group, episodes=longest, seeds=seeds) for group in groups]
        running.stops = [longest]
        return self._submit(running)

    def _end(self, running: _RunningTrial) -> None:
        for ticket in running.tickets:
            self._session.cancel(ticket)
        self._running.remove(running)
        self._ended += 1

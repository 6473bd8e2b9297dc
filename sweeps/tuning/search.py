"""One study in Optuna: asking for trials, recording their results, and resuming after a kill."""

from __future__ import annotations

import json
import warnings
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from optuna import distributions
from optuna.exceptions import ExperimentalWarning
from optuna.trial import FrozenTrial, TrialState

import analysis
from adaq.errors import InputError
from sweeps.sweepfile.ranges import Range, Value
from sweeps.tuning.optimism import Judgement
from sweeps.tuning.pruners import projections, pruner_for
from sweeps.tuning.settings import StudyPlan
from sweeps.tuning.space import Choice, GridWalk

WIDENED = "widened"
"""The study attribute that records a widening of its ranges. `at` is the trial count at that time,
`first` lists the values to try first, and `trials` is the least number of trials to end with."""
_SEEDS, _CHECKED = "the number of seeds", "severity at the longer budget"
_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}


class Search:
    """Hands out a study's trials, starting with those that an earlier driver left unfinished."""

    def __init__(self, study: StudyPlan, storage: optuna.storages.BaseStorage) -> None:
        self.study = study
        self.optuna = optuna.create_study(
            storage=storage,
            study_name=study.name,
            direction="maximize" if study.maximize else "minimize",
            pruner=pruner_for(study),
            load_if_exists=True,
        )
        if study.settings.seeds is None:  # Keep the seed count chosen when the study began.
            kept = self.optuna.user_attrs.get("search", {}).get(_SEEDS, study.trial_seeds)
            self.study = replace(study, trial_seeds=int(kept))
        self._refuse_changes()
        self._widened = self.optuna.user_attrs.get(WIDENED, {"at": 0, "first": [], "trials": 0})
        self.target = max(study.trials, self._widened["trials"])
        trials = self.optuna.get_trials(deepcopy=False)
        self._asked = len(trials)
        study_id = storage.get_study_id_from_name(study.name)
        self._unfinished = deque(
            optuna.Trial(
                self.optuna, storage.get_trial_id_from_study_id_trial_number(study_id, t.number)
            )
            for t in trials
            if t.state == TrialState.RUNNING
        )
        self._walk = None
        if study.settings.sampler == "grid":
            self._walk = GridWalk(study.space, study.grid())
            for trial in trials:
                if trial.params.keys() == study.space.keys():
                    self._walk.visit(self._values(trial))

    @property
    def has_more(self) -> bool:
        """Whether there is a trial to start."""
        if self._unfinished:
            return True
        if self._walk is None:
            return self._asked < self.target
        whole_grid = self.study.settings.trials is None
        return self._walk.next() is not None and (whole_grid or self._asked < self.target)

    def ask(self) -> tuple[optuna.Trial, dict[str, Value]]:
        """The next trial and its values."""
        if self._unfinished:
            trial = self._unfinished.popleft()
        else:
            trial = self.optuna.ask()
            self._asked += 1
        self.optuna.sampler = self._sampler(trial.number)
        values = {name: _suggest(trial, name, d) for name, d in self.study.space.items()}
        if self._walk is not None:
            self._walk.visit(values)
        return trial, values

    def _first_point(self, number: int) -> dict[str, Value] | None:
        """After a widening, try each new value first, with the other parameters at their best."""
        first, place = self._widened["first"], number - self._widened["at"]
        return (self.best() or {}) | dict(first[place]) if 0 <= place < len(first) else None

    def _values(self, trial: FrozenTrial) -> dict[str, Value]:
        return {name: from_optuna(v, self.study.space[name]) for name, v in trial.params.items()}

    def complete(
        self,
        trial: optuna.Trial,
        value: float,
        found: Judgement | None = None,
        checked: bool = False,
    ) -> None:
        """Record a trial's value and any test of its optimism, on long runs if `checked`."""
        if found is not None and not trial.constraints:
            trial.set_constraint("optimism", found.risk - 1)
        if found is not None and checked:
            trial.set_user_attr(_CHECKED, found.severity)
        self.optuna.tell(trial, value)

    def last_report(self, trial: optuna.Trial) -> int:
        """The last episode at which a trial was scored. It is 0 unless the trial is resumed."""
        return self.optuna.get_trials(deepcopy=False)[trial.number].last_step or 0

    def fail(self, trial: optuna.Trial, cause: str) -> None:
        """Record why a trial gave no value."""
        trial.set_user_attr("cause", cause)
        self.optuna.tell(trial, state=TrialState.FAIL)

    def trials(self) -> list[analysis.Trial]:
        """The finished trials."""
        finished = self.optuna.get_trials(states=list(_STATES))
        projected = projections(finished)
        return [
            analysis.Trial(
                t.number,
                _STATES[t.state],
                t.value,
                self._values(t),
                _is_ruled_out(t),
                projected.get(t.number),
            )
            for t in finished
        ]

    def failures(self) -> dict[int, str]:
        """Each failed trial's cause, by its number."""
        failed = self.optuna.get_trials(states=[TrialState.FAIL])
        return {trial.number: trial.user_attrs.get("cause", "unknown") for trial in failed}

    def best(self) -> dict[str, Value] | None:
        """The winner's values, or None if there is none."""
        winner = self._best(safe=True) or self._best(safe=False)
        return None if winner is None else self._values(winner)

    @property
    def has_safe_winner(self) -> bool:
        """Whether the winner keeps optimism with a margin, if it has to keep it."""
        return self._best(safe=True) is not None

    def could_win(self, value: float) -> bool:
        """Whether this value beats every trial that keeps optimism with a margin."""
        best = self._best(safe=True)
        return best is None or self._loss(value) < self._loss(best.value)

    def _loss(self, value: Any) -> float:
        return float(-value if self.study.maximize else value)

    def _best(self, *, safe: bool) -> FrozenTrial | None:
        """The best trial that keeps optimism in long runs, if required; by a margin if `safe`."""
        complete = self.optuna.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        kept = (t for t in complete if not t.constraints or t.user_attrs.get(_CHECKED, 2) <= 1)
        allowed = (trial for trial in kept if not (safe and _is_ruled_out(trial)))
        return min(allowed, key=lambda trial: self._loss(trial.value), default=None)

    def _sampler(self, number: int) -> optuna.samplers.BaseSampler:
        point = self._first_point(number) if self._walk is None else self._walk.next() or {}
        if point is not None:
            fixed = {name: _for_optuna(value) for name, value in point.items()}
            with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
                return optuna.samplers.PartialFixedSampler(fixed, optuna.samplers.RandomSampler(0))
        # Each trial has its own seed, so a resumed study matches an uninterrupted one.
        seed = int(np.random.SeedSequence([self.study.settings.seed, number]).generate_state(1)[0])
        if self.study.settings.sampler == "random":
            return optuna.samplers.RandomSampler(seed=seed)
        return optuna.samplers.TPESampler(seed=seed)

    def _refuse_changes(self) -> None:
        """Raise InputError if the ranges or the scoring differ from those of the stored trials."""
        study = self.study
        direction = " (to maximize)" if study.is_recorded and study.maximize else ""
        now = {
            **ranges_in_words(study),
            "the objective": study.objective + direction,
            "seed": str(study.settings.seed),
            _SEEDS: str(len(study.seeds("tuning"))),
        }
        before = self.optuna.user_attrs.get("search")
        if before is None:
            self.optuna.set_user_attr("title", study.title)
            self.optuna.set_user_attr("search", now)
        elif before != now:
            changes = "; ".join(
                f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
                for key in {**before, **now}
                if before.get(key) != now.get(key)
            )
            raise InputError(
                f"the search has changed since this folder's study of {study.title} began: "
                f"{changes} ({study.place}). A range may only grow. Undo the change, or give "
                "another --out."
            )


def ranges_in_words(study: StudyPlan) -> dict[str, str]:
    """Describe each range in the words that the journal stores."""
    return {f"the range of {name}": str(dimension) for name, dimension in study.space.items()}


def _is_ruled_out(trial: FrozenTrial) -> bool:
    return any(value > 0 for value in trial.constraints.values())


def _for_optuna(value: Any) -> Any:
    """Encode a tuple as JSON, since Optuna's categorical choices must be scalars."""
    return json.dumps(value) if isinstance(value, tuple | list) else value


def from_optuna(value: Any, dimension: Range | Choice) -> Any:
    """Undo `_for_optuna`."""
    choices = dimension.values if isinstance(dimension, Choice) else ()
    return next((each for each in choices if _for_optuna(each) == value), value)


def distribution_of(dimension: Range | Choice) -> Any:
    """Return a range or a list of choices in Optuna's form."""
    if isinstance(dimension, Choice):
        return distributions.CategoricalDistribution([_for_optuna(v) for v in dimension.values])
    low, high, log, step = dimension.low, dimension.high, dimension.log, dimension.step
    if dimension.whole:
        return distributions.IntDistribution(int(low), int(high), log, int(step or 1))
    return distributions.FloatDistribution(low, high, log, step)


def _suggest(trial: optuna.Trial, name: str, dimension: Range | Choice) -> Any:
    d = distribution_of(dimension)
    if isinstance(dimension, Choice):
        return from_optuna(trial.suggest_categorical(name, d.choices), dimension)
    suggest = trial.suggest_int if dimension.whole else trial.suggest_float
    return suggest(name, d.low, d.high, step=d.step, log=d.log)

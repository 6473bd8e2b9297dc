"""One study in Optuna: asking for trials, recording their results, and resuming after a kill."""

from __future__ import annotations

import json
import zlib
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import FrozenTrial, TrialState

import analysis
from adaq.errors import InputError
from adaq.files import checksums
from sweeps.tuning.pruners import pruner_for
from sweeps.tuning.settings import StudyPlan
from sweeps.tuning.space import Choice, GridWalk, Range, Value

_SEEDS = "the number of seeds"
_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}


class _Journal(JournalFileBackend):
    """Gives each line a checksum, under a key that Optuna ignores."""

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        super().append_logs([{**log, "crc32": _checksum(log)} for log in logs])


def _checksum(log: Any) -> int:
    return zlib.crc32(json.dumps(log).encode())


def open_journal(path: Path) -> JournalStorage:
    """Open Optuna's journal. The caller must hold the results folder's lock.

    A killed driver may have left a lock file or half a line, and both are removed.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_name(f"{path.name}.lock").unlink(missing_ok=True)
    with path.open("a+b") as file:
        file.seek(0)
        file.truncate(len(lines := b"".join(file.read().rpartition(b"\n")[:2])))
    try:
        for log in map(json.loads, lines.splitlines()):
            if log.pop("crc32", None) not in (None, _checksum(log)):
                raise ValueError(checksums.DAMAGED)
        return JournalStorage(_Journal(str(path), JournalFileOpenLock(str(path))))
    except (ValueError, KeyError, TypeError, AttributeError, AssertionError) as error:
        raise InputError(
            f"{path} cannot be read as an Optuna journal ({error}). Move it away to search afresh; "
            "the stored runs will be used again."
        ) from None


class Search:
    """Hands out a study's trials, first those that an earlier driver left running."""

    def __init__(self, study: StudyPlan, storage: optuna.storages.BaseStorage) -> None:
        self.study = study
        self.optuna = optuna.create_study(
            storage=storage,
            study_name=study.name,
            direction="maximize" if study.maximize else "minimize",
            pruner=pruner_for(study),
            load_if_exists=True,
        )
        if study.settings.seeds is None:  # Keep the automatic count of the study's first start.
            kept = self.optuna.user_attrs.get("search", {}).get(_SEEDS, study.trial_seeds)
            self.study = replace(study, trial_seeds=int(kept))
        self._refuse_changes()
        self.target = study.trials
        trials = self.optuna.get_trials(deepcopy=False)
        self._asked = len(trials)
        study_id = storage.get_study_id_from_name(study.name)
        self._orphans = deque(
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
                    self._walk.visit(trial.params)

    @property
    def has_more(self) -> bool:
        """Whether there is a trial to start."""
        if self._orphans:
            return True
        if self._walk is None:
            return self._asked < self.target
        whole_grid = self.study.settings.trials is None
        return self._walk.next() is not None and (whole_grid or self._asked < self.target)

    def ask(self) -> tuple[optuna.Trial, dict[str, Value]]:
        """The next trial and its values."""
        if self._orphans:
            trial = self._orphans.popleft()
        else:
            trial = self.optuna.ask()
            self._asked += 1
        if self._walk is None:
            self.optuna.sampler = self._sampler(trial.number)
        else:
            point = self._walk.next() or {}
            self.optuna.sampler = _FixedSampler(point)
        values = {name: _suggest(trial, name, d) for name, d in self.study.space.items()}
        if self._walk is not None:
            self._walk.visit(values)
        return trial, values

    def last_report(self, trial: optuna.Trial) -> int:
        """The last episode at which a trial was scored: 0, unless an earlier driver began it."""
        return self.optuna.get_trials(deepcopy=False)[trial.number].last_step or 0

    def fail(self, trial: optuna.Trial, cause: str) -> None:
        """Record why a trial gave no value."""
        trial.set_user_attr("cause", cause)
        self.optuna.tell(trial, state=TrialState.FAIL)

    def trials(self) -> list[analysis.Trial]:
        """The finished trials."""
        return [
            analysis.Trial(t.number, _STATES[t.state], t.value, t.params)
            for t in self.optuna.get_trials(states=list(_STATES))
        ]

    def failures(self) -> dict[int, str]:
        """Each failed trial's cause, by its number."""
        failed = self.optuna.get_trials(states=[TrialState.FAIL])
        return {trial.number: trial.user_attrs.get("cause", "unknown") for trial in failed}

    def best(self) -> dict[str, Value] | None:
        """The winner's values, or None if no trial completed."""
        complete = self.optuna.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        return dict(self.optuna.best_params) if complete else None

    def _sampler(self, number: int) -> optuna.samplers.BaseSampler:
        # A seed for each trial: a resumed study then goes on as an undisturbed one would.
        seed = int(np.random.SeedSequence([self.study.settings.seed, number]).generate_state(1)[0])
        if self.study.settings.sampler == "random":
            return optuna.samplers.RandomSampler(seed=seed)
        return optuna.samplers.TPESampler(seed=seed)

    def _refuse_changes(self) -> None:
        """Raise InputError if the ranges or the scoring differ from those of the stored trials."""
        study = self.study
        now = {
            **{f"the range of {name}": str(dimension) for name, dimension in study.space.items()},
            "the objective": study.objective
            + " (to maximize)" * (study.is_recorded and study.maximize),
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
                f"{changes} ({study.place}). Undo the change, or give another --out."
            )


class _FixedSampler(optuna.samplers.RandomSampler):
    """Suggests one given point."""

    def __init__(self, point: dict[str, Value]) -> None:
        super().__init__(seed=0)
        self._point = point

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: optuna.distributions.BaseDistribution,
    ) -> Any:
        if param_name in self._point:
            return self._point[param_name]
        return super().sample_independent(study, trial, param_name, param_distribution)


def _suggest(trial: optuna.Trial, name: str, dimension: Range | Choice) -> Any:
    if isinstance(dimension, Choice):
        return trial.suggest_categorical(name, dimension.values)
    low, high, log = dimension.low, dimension.high, dimension.log
    if dimension.whole:
        return trial.suggest_int(name, int(low), int(high), step=int(dimension.step or 1), log=log)
    return trial.suggest_float(name, low, high, step=dimension.step, log=log)

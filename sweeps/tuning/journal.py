"""Opens Optuna's journal file, and migrates a study whose ranges have been widened."""

from __future__ import annotations

import copy
import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import CategoricalDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from adaq.errors import InputError
from adaq.files import checksums
from sweeps.sweepfile.ranges import Range, Value
from sweeps.tuning.search import WIDENED, Search, distribution_of, from_optuna, ranges_in_words
from sweeps.tuning.settings import StudyPlan
from sweeps.tuning.space import Choice


class _Journal(JournalFileBackend):
    """Adds a checksum to each line, under a key that Optuna ignores."""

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


def open_searches(path: Path, studies: Sequence[StudyPlan]) -> list[Search]:
    """Open each study. Raises InputError if one has changed, other than by wider ranges.

    Optuna cannot change the choices of an existing study. So if any range is wider, all trials are
    copied to a new journal, which then replaces the old one.
    """
    journal, plans = open_journal(path), {study.name: study for study in studies}
    names = optuna.get_all_study_names(journal)
    stored = [optuna.load_study(study_name=name, storage=journal) for name in names]
    wider = {
        old.study_name: added
        for old in stored
        if old.study_name in plans and (added := _added(old, plans[old.study_name])) is not None
    }
    if wider:
        (draft := path.with_name(".new")).unlink(missing_ok=True)
        journal = open_journal(draft)
        for old in stored:
            _copy(old, journal, plans.get(old.study_name), wider.get(old.study_name))
        for study in studies:  # Any other change is refused before the old journal is replaced.
            Search(study, journal)
        draft.replace(path)
        journal = open_journal(path)
    return [Search(study, journal) for study in studies]


def _added(old: optuna.Study, study: StudyPlan) -> list[dict[str, Value]] | None:
    """Return values to try in the added parts of the ranges, or None unless the ranges grew."""
    before, now = old.user_attrs.get("search", {}), ranges_in_words(study)
    if now.items() <= before.items() or not now.keys() <= before.keys():
        return None
    held: dict[str, list[Value]] = {name: [] for name in study.space}
    for trial in old.get_trials(deepcopy=False):
        if not trial.params.keys() <= held.keys():
            return None
        for name, value in trial.params.items():
            was: Any = trial.distributions[name]
            ends = was.choices if isinstance(was, CategoricalDistribution) else (was.low, was.high)
            held[name] += (from_optuna(each, study.space[name]) for each in (value, *ends))
    if not all(value in study.space[name] for name in held for value in held[name]):
        return None
    return [{name: new} for name in held for new in _beyond(study.space[name], held[name])]


def _beyond(dimension: Range | Choice, held: Sequence[Value]) -> list[Value]:
    """Return each new choice, or the midpoint and the end of each added part of a range."""
    if isinstance(dimension, Choice) or not held:
        return [value for value in getattr(dimension, "values", ()) if value not in held]
    low, high = (pick(map(dimension.position, held)) for pick in (min, max))
    places = [low / 2, 0.0] if low > 0 else []
    places += [(high + 1) / 2, 1.0] if high < 1 else []
    return [value for value in dict.fromkeys(map(dimension.at, places)) if value not in held]


def _copy(
    old: optuna.Study,
    journal: JournalStorage,
    study: StudyPlan | None,
    added: list[dict[str, Value]] | None,
) -> None:
    new = optuna.create_study(storage=journal, study_name=old.study_name, direction=old.direction)
    attributes, trials = copy.deepcopy(old.user_attrs), old.get_trials()
    if study is not None and added is not None:
        attributes["search"] |= ranges_in_words(study)
        finished = len(trials) >= study.trials
        more = max(len(added), study.trials // 2) if finished else 0
        attributes[WIDENED] = {"at": len(trials), "first": added, "trials": len(trials) + more}
        for trial in trials:
            trial.distributions = {n: distribution_of(study.space[n]) for n in trial.params}
    for name, value in attributes.items():
        new.set_user_attr(name, value)
    new.add_trials(trials)

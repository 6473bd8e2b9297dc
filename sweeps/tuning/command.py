"""`adaq tune` from start to end: search, check the winners, and write down what was found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import optuna

import analysis
from analysis.text import budget
from sweeps import analyzing, store
from sweeps.driver.options import checked_workers
from sweeps.driver.session import Session
from sweeps.plan import Plan, label
from sweeps.store.layout import TUNED_FILE
from sweeps.store.recorded import read_recorded
from sweeps.store.studies import JOURNAL, keep_studies
from sweeps.tuning.journal import open_searches
from sweeps.tuning.outcome import Tuned, Tuning
from sweeps.tuning.search import Search
from sweeps.tuning.settings import StudyPlan
from sweeps.tuning.trials import run_trials
from sweeps.tuning.tuned_file import tuned_sweep
from sweeps.tuning.validation import checks_of, run_validation, validation_groups, warnings_of

_ADVICE = (
    "A larger bonus usually helps: widen its range and run the same command, which keeps the "
    "trials."
)


def run_studies(
    plan: Plan,
    studies: Sequence[StudyPlan],
    out: Path,
    workers: int | None,
    address: str | None,
    report: bool,
    redo: bool = False,
    stall_seconds: float | None = None,
) -> Tuning:
    """Run the trials and the validation runs that the folder does not have yet."""
    defaults = [group for study in studies for group in study.groups(study.default, "tuning")]
    # The folder stores the whole sweep, so the code of untuned agents must be checked too.
    whole = replace(plan, groups=[*defaults, *plan.groups], is_recording=studies[0].is_recorded)
    session = Session(whole, out, workers, address, redo=redo, stall_seconds=stall_seconds)
    with _quiet_optuna(), session:
        session.store.files.check_tuned()
        if whole.is_recording:  # Editing the objective's function starts a new study.
            session.check_code()
            kind = session.recording.function_of(studies[0].objective, studies[0].place).kind
            scorer = f"{kind} {session.store.recorded.versions[kind]}"
            studies = [replace(each, scorer=scorer) for each in studies]
        searches = open_searches(out / JOURNAL, studies)
        for text in _notes(plan, searches):
            session.note(text)
        if studies[0].settings.keep_optimism:  # The test needs the error in each problem's V*.
            for group in defaults:
                session.store.register(group)
            session.measure(defaults)
            session.await_facts()
        run_trials(searches, session)
        found = [(s.study, s.study.agent(best)) for s in searches if (best := s.best())]
        groups = [group for study, winner in found for group in validation_groups(study, winner)]
        causes = run_validation(groups, session)
        session.await_facts()
        session.store.begin()
        session.store.flush()
        tuned = [_conclude(search, session.store.folder, causes) for search in searches]
        if found or (out / TUNED_FILE).exists():  # Overwrite an earlier search's winner.
            notes = [f"Warning, {t.summary.title}: {text}" for t in tuned for text in t.warnings]
            session.store.files.write_tuned(tuned_sweep(plan, found, notes, out))
        keep_studies(out, {study.name: study.summary for study in tuned})
    sweep_file = out / TUNED_FILE if found else None
    page = (
        analyzing.analyze_folder(out, workers=checked_workers(workers)).report if report else None
    )
    return Tuning(tuple(tuned), out, out / JOURNAL, sweep_file, page)


def _notes(plan: Plan, searches: Sequence[Search]) -> Iterator[str]:
    """Yield a note wherever the search differs from what the sweep file seems to ask for."""
    tuned = {written for search in searches for written in search.study.replaces}
    for name in sorted({label(group.agent) for group in plan.groups} - tuned):
        yield f"{name} has none of the parameters in [tune], so it is left as it is."
    for search in searches:
        study = search.study
        if search.target > study.trials and search.has_more and study.settings.sampler != "grid":
            yield f"A range has grown, so {study.title} goes on to {search.target:,} trials."
        if study.objective != study.settings.objective:
            yield f"V* is unknown for {study.title}, so the objective is reward."
        if study.settings.sampler == "grid" and (points := len(study.grid())) != study.trials:
            yield f"The grid has {points:,} points, and trials is {study.trials:,}."


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)


def _why_no_winner(search: Search) -> str:
    if not any(trial.ruled_out for trial in search.trials()):
        return "No trial completed, so there is no winner."
    return (
        f"No value that was tried keeps optimism at {budget(search.study.budgets[-1])} episodes, "
        f"so there is no winner. {_ADVICE} To tune for the short run alone, remove keep_optimism."
    )


def _conclude(search: Search, folder: store.Folder, causes: Mapping[str, str]) -> Tuned:
    study, best = search.study, search.best() or {}
    winner = study.agent(best) if best else None
    failures = {f"trial {number}": cause for number, cause in search.failures().items()}
    checks, warnings = [], [_why_no_winner(search)]
    if winner is not None:
        groups = list(validation_groups(study, winner))
        keys = [group.config_id for group in groups]
        curves = folder.curves("validation", keys)
        recorded = read_recorded(folder, "validation", keys) if study.is_recorded else None
        configs = analyzing.configs_of(folder, "validation")
        checks = checks_of(study, winner, curves, configs, recorded)
        own = (configs[group.config_id] for group in groups if group.config_id in configs)
        differences = dict.fromkeys(filter(None, (c.facts.get("difference") for c in own)))
        warnings = [f"{text}. Do not use this winner." for text in differences]
        warnings += warnings_of(study, best, checks)
        if not search.has_safe_winner:
            warnings.append(f"The winner only barely keeps optimism. {_ADVICE}")
        for group in groups:
            if cause := causes.get(group.config_id):
                what = f"{label(group.agent)} on {label(group.problem)} at {group.episodes:,}"
                failures[f"the check of {what}"] = cause
                warnings.append(f"The check of {what} episodes failed: {cause}")
    summary = analysis.Study(
        study.title,
        study.objective,
        {name: dimension.scale for name, dimension in study.space.items()},
        search.trials(),
        best,
        {name: study.default.parameters().get(name) for name in study.space},
        [check.summary() for check in checks],
        warnings,
        maximize=study.maximize,
        agent=study.default.kind,
    )
    return Tuned(
        study.name,
        study.problems,
        study.episodes,
        study.default,
        winner,
        tuple(checks),
        failures,
        summary,
    )

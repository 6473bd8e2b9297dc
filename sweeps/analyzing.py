"""Hands a results folder, or a file of curves, to the analysis."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

import adaq
import analysis
from adaq.algorithms.net import net_bins
from adaq.base.task import RunTask
from adaq.base.text import plain
from adaq.bound import regret_bound
from adaq.errors import InputError
from adaq.zooming.resolution import grid_slack
from analysis.fitting.table import with_recorded
from analysis.grouping import grouped
from analysis.selection import selected
from cluster import local_cpus
from sweeps import store
from sweeps.measurements import MOST_MEASURED_FOR_THE_BOUND, measure_all
from sweeps.plan import rebuilt
from sweeps.results import Results
from sweeps.store import partitions as pictures
from sweeps.store.pooling import pooled
from sweeps.store.recorded import with_columns
from sweeps.store.studies import kept_studies
from sweeps.store.tables import CURVES

PARTITION_PICTURES = 4
_MOST_NAMED = 20


def analyze_folder(
    path: Path,
    out: Path | None = None,
    others: Sequence[Path] = (),
    log_power: float | None = None,
    *,
    where: str | None = None,
    workers: int | None = None,
) -> Results:
    """Fit the evaluation runs of a folder and any `others`. The report goes in `out` or `path`."""
    workers = local_cpus(workers)
    folders = [store.Folder(each) for each in (path, *others)]
    curves, stored, recorded, ids, notes = pooled(folders)
    configs = {key: analysis.Config(**vars(config)) for key, config in stored.items()}
    curves, configs = _chosen(curves, configs, where)
    configs = with_zooming(_budgets_together(configs))
    fits = analysis.fit_table(curves, configs, log_power=log_power, workers=workers)
    if slacks := dict(filter(None, map(_with_slack, fits))):
        fits = analysis.fit_table(curves, configs | slacks, log_power=log_power, workers=workers)
    fits = with_values(fits, recorded)
    sessions = [(folder.about.get("sessions") or [{}])[-1] for folder in folders]
    latest = max(sessions, key=lambda session: session.get("started", ""))
    about = {"Last started": latest.get("started", ""), "Versions": latest.get("versions", {})}
    if lacking := [thing for folder in folders for thing in folder.about.get("not_kept", ())]:
        about["Not kept here"] = "; ".join(dict.fromkeys(lacking))
    if others:
        about["Folders"] = ", ".join(folder.layout.shown for folder in folders)
    warnings = [*_without_runs(folders, ids), *notes]
    for text in warnings:
        print(plain(text), file=sys.stderr)
    failed: dict[str, Exception] = {}
    partitions = tuple(islice(_partitions(fits, (path, *others), failed), PARTITION_PICTURES))
    studies = tuple({k: v for p in (path, *others) for k, v in kept_studies(p).items()}.values())
    unread = [text for folder in folders for text in folder.unread()]
    unread += [str(error) for error in failed.values() if isinstance(error, pictures.Unreadable)]
    for text in unread:
        print(plain(f"error: {text}."), file=sys.stderr)
    if unread:
        about["Not read"] = ". ".join(unread)
    extras = {
        "about": about,
        "sweep_text": "\n".join(dict.fromkeys(session.get("sweep", "") for session in sessions)),
        "partitions": partitions,
        "failed": failed,
        "studies": studies,
        "warnings": [*_only(where), *warnings],
        "workers": workers,
    }
    name = " + ".join(dict.fromkeys(folder.name for folder in folders))
    results = _reported(out, path, name, fits, extras)
    place = out if others and out else path
    return replace(
        results, folder=place, _partitions=partitions, _studies=studies, unread=tuple(unread)
    )


def _chosen(
    curves: pd.DataFrame, configs: dict[str, analysis.Config], where: str | None
) -> tuple[pd.DataFrame, dict[str, analysis.Config]]:
    if where is None:
        return curves, configs
    keys = selected(configs, where)
    return curves[curves["config"].isin(keys)], {key: configs[key] for key in keys}


def _only(where: str | None) -> list[str]:
    return [] if where is None else [f"Only the configurations where {where} are analysed."]


def with_values(fits: Sequence[analysis.Fit], rows: pd.DataFrame | None) -> list[analysis.Fit]:
    """Give each fit what its runs recorded, from rows of the table `recorded`."""
    return list(fits) if rows is None else with_recorded(fits, with_columns(rows, CURVES.names))


def _with_slack(fit: analysis.Fit) -> tuple[str, analysis.Config] | None:
    """Measure the slack of a built-in grid, if that may matter. Older folders may lack it."""
    config, facts = fit.config, fit.config.facts
    matters = fit.verdict == "lost optimism" or (fit.estimate and facts.get("knows_budget"))
    if not matters or "grid_slack" in facts:
        return None
    problem = rebuilt(adaq.problems(), config.problem, facts.get("problem_version"))
    if problem is None or config.agent["kind"] not in ("net", "ucbvi"):
        return None
    bins = net_bins(RunTask.of(problem, config.episodes), config.agent["epsilon"])
    return fit.key, config.with_facts(grid_slack=grid_slack(problem, bins))


def _budgets_together(configs: Mapping[str, analysis.Config]) -> dict[str, analysis.Config]:
    """Reorder the configurations, so that all budgets of a problem and agent follow the first.

    `--until` adds budgets in the order in which runs happen to end. That must not choose the order
    of the table, or the baseline of a comparison.
    """
    families = grouped(configs, lambda key: configs[key].pairing)
    return {key: configs[key] for keys in families.values() for key in keys}


def _without_runs(folders: Sequence[store.Folder], stored: Collection[str]) -> list[str]:
    """Name the configurations that a folder's sweep asks for, and of which no folder has a run."""
    labels: dict[str, str] = {}
    for folder in folders:
        if lacking := [key for key in folder.planned() if key not in stored]:
            configs = folder.config_records()
            labels |= {key: configs[key]["label"] for key in lacking if key in configs}
    shown = list(labels.values())[:_MOST_NAMED]
    texts = [f"Missing: the sweep asks for {label}, but it has no runs here." for label in shown]
    if len(labels) > len(shown):
        texts.append(f"Missing: {len(labels) - len(shown):,} more configurations.")
    return (
        [*texts, "The results leave those out. Run the sweep again to add them."] if texts else []
    )


def analyze_file(
    path: Path,
    out: Path | None,
    z: float | None,
    d: float | None,
    reading: Mapping[str, Any],
    log_power: float | None = None,
    where: str | None = None,
) -> Results:
    """Fit each group of curves in a CSV, Parquet or .npy file."""
    from analysis.curve_files import read_curve_file

    file = read_curve_file(path, **reading)
    apart = file.problem_columns
    if apart:
        file.notes.append(
            f"Agents are ranked only where they share {' and '.join(map(repr, apart))}."
        )
    for note in file.notes:
        print(plain(note), file=sys.stderr)
    name = plain(path.name)
    configs = {
        str(number): analysis.Config(
            {"kind": group.named(apart) or name},
            {"kind": group.named(column for column in group.labels if column not in apart)},
            int(group.curves["episode"].max()),
            {"zooming_dim": z, "covering_dim": d, "from_file": True},
        )
        for number, group in enumerate(file.groups)
    }
    curves = pd.concat([group.curves for group in file.groups], ignore_index=True)
    curves["config"] = pd.Categorical(list(configs)).repeat([len(g.curves) for g in file.groups])
    curves, configs = _chosen(curves, configs, where)
    fits = analysis.fit_table(curves, configs, log_power=log_power, workers=local_cpus())
    fits = [replace(fit, notes=(*map(plain, file.warnings), *fit.notes)) for fit in fits]
    beside = path.with_name(f"{path.stem}-report")
    about = {"Curves from": name, "Notes": " ".join(file.notes) or "none"}
    extras = {"about": about, "warnings": _only(where), "workers": local_cpus()}
    return _reported(out, beside, name, fits, extras)


def configs_of(folder: store.Folder, role: str) -> dict[str, analysis.Config]:
    """A folder's configurations, as the analysis takes them."""
    return {key: analysis.Config(**vars(stored)) for key, stored in folder.configs(role).items()}


def with_zooming(configs: Mapping[str, analysis.Config]) -> dict[str, analysis.Config]:
    """Add the measured z and v, and Theorem 1's bound for built-in problems.

    A user's own problem was measured when it ran, since reading a folder runs none of its code.
    """
    ours = {c.problem_identity for c in configs.values() if ":" not in c.problem["kind"]}
    few = len(ours) <= MOST_MEASURED_FOR_THE_BOUND
    wanted = {
        config.problem_identity: config
        for config in configs.values()
        if few or config.z is None or config.agent.get("bonus") == "paper"
    }
    problems = {
        identity: problem
        for identity, c in wanted.items()
        if (problem := rebuilt(adaq.problems(), c.problem, c.facts.get("problem_version")))
    }
    measured = dict(zip(problems, measure_all(list(problems.values())), strict=True))
    result = dict(configs)
    for key, config in configs.items():
        if found := measured.get(config.problem_identity):
            bound = found.zooming and regret_bound(found.problem, found.zooming, config.episodes)
            result[key] = config.with_facts(**found.facts(), bound=bound)
    return result


def _reported(
    out: Path | None,
    default: Path,
    name: str,
    fits: Sequence[analysis.Fit],
    extras: Mapping[str, Any],
) -> Results:
    """Write the report, and return the results with its files.

    If the default folder is read-only, as a colleague's may be, say so and return no files, so that
    the table is still printed. An `out` that cannot be written is an InputError.
    """
    folder = out or default
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files = analysis.write_report(folder, name, fits, **extras)
    except OSError as error:
        cause = f"cannot write the report in {folder}: {error.strerror or error}"
        if out is not None:
            raise InputError(cause) from error
        print(plain(f"{cause}. `adaq analyze --out DIR` puts it elsewhere."), file=sys.stderr)
        return Results(folder, tuple(fits), None, ())
    return Results(folder, tuple(fits), files.report, files.figures, _reported=files.answers)


def _partitions(
    fits: Sequence[analysis.Fit], folders: Sequence[Path], failed: dict[str, Exception]
) -> Iterator[analysis.Partition]:
    """Yield the partitions that some runs have learned.

    Problems of covering dimension 2 come first, since they can be drawn as in the paper's Figure 1,
    and then users' agents. An error is added to `failed`, and after a few no more runs are tried.
    """
    seen = set()
    for fit in sorted(fits, key=_picture_order):
        config = fit.config
        identity = config.pairing
        if fit.runs is None or identity in seen:
            continue
        seen.add(identity)
        title = f"{fit.problem_name}, {fit.agent_name}"
        try:
            stored = (pictures.kept(folder, config, title) for folder in folders)
            picture = next(filter(None, stored), None) or _replayed(config, fit.runs.seeds, title)
        except Exception as error:
            failed[f"partitions ({title})"] = error
            if len(failed) == PARTITION_PICTURES:
                return
            continue
        if picture is not None:
            yield picture


def _picture_order(fit: analysis.Fit) -> tuple[bool, bool]:
    return fit.config.number("covering_dim") != 2, ":" not in fit.config.agent["kind"]


def _replayed(config: analysis.Config, seeds: Any, title: str) -> analysis.Partition | None:
    """Replay the start of a run, if its problem and its agent are built in and unchanged."""
    problem = rebuilt(adaq.problems(), config.problem, config.facts.get("problem_version"))
    agent = rebuilt(adaq.agents(), config.agent, config.facts.get("agent_version"))
    if problem is None or agent is None:
        return None
    return analysis.learn_partition(problem, agent, config.episodes, int(seeds[0]), title)

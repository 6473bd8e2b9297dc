"""From a table of curves to a fit for each configuration."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import adaq
from adaq.errors import InputError
from analysis.config import Config, names_of
from analysis.fitting.budgets import fit_family
from analysis.fitting.cells import z_from_cells
from analysis.fitting.copies import without_copies
from analysis.fitting.estimator import Estimate, estimates
from analysis.fitting.fits import Fit, mean_of, rivals
from analysis.fitting.intervals import standard_error
from analysis.fitting.optimism import Optimism, optimism_of
from analysis.fitting.quantities import Quantity, quantity_of
from analysis.fitting.samples import sample_of_runs
from analysis.fitting.verdicts import judge
from analysis.grouping import grouped
from analysis.parallel import run_all
from analysis.runs import Runs, split_runs

_BATCH = 500_000
"""About this many values of regret are fitted together. More would only take more memory."""


class _CurveResults(NamedTuple):
    """What is estimated from one configuration's curves alone."""

    estimate: Estimate | None = None
    optimism: Optimism | None = None
    z_from_cells: float | None = None


def fit_table(
    curves: pd.DataFrame,
    configs: Mapping[str, Config],
    *,
    log_power: float | None = None,
    workers: int | None = None,
) -> list[Fit]:
    """Fit every configuration, in the order of `configs`.

    Args:
        curves: One row for each run and checkpoint: `config` (a key of `configs`), `seed` and
            `episode`. Other columns are optional: `cells`, and the running totals `regret`,
            `realized_regret`, `reward`, `shortfall` and `short_steps`.
        configs: What each key stands for. One with no rows gets the verdict "no runs".
        log_power: Regret is divided by (ln k) to this power before it is fitted. By default
            it is each configuration's own, and the interval allows for one that is unknown.
        workers: The most processes to use. By default one for each CPU, up to 8.
    """
    every = dict(split_runs(curves))
    if unknown := sorted(every.keys() - configs.keys()):
        raise InputError(
            f"each `config` of the curves must be a key of configs, got {unknown[0]!r}"
        )
    runs = {key: without_copies(own, configs[key]) for key, own in every.items()}
    configs = _mark_knows_budget(configs)
    if log_power is not None:
        configs = {key: config.with_facts(log_power=log_power) for key, config in configs.items()}
    results = dict(_analyse_all(runs, configs, workers))
    across = _fit_across_budgets(runs, configs)
    problems = names_of(list(configs.values()), "problem", adaq.problems())
    agents = names_of(list(configs.values()), "agent", adaq.agents())
    fits = []
    for (key, config), problem, agent in zip(configs.items(), problems, agents, strict=True):
        own = runs.get(key)
        along, optimism, cells_z = results.get(key, _CurveResults())
        estimate = across.get(key) if config.facts.get("knows_budget") else along
        fit = Fit(
            key,
            config,
            problem,
            agent,
            estimate,
            along,
            optimism,
            *judge(config, own, estimate, along, optimism),
            cells_z,
            *_final(own, "regret"),
            *_final(own, "reward"),
            *_final(own, "cells"),
            runs=own,
            log_power=config.log_power or 0.0,
        )
        fits.append(fit)
    fits = _with_shared_ends(fits, curves)
    ranks = {}
    for measure, ranked in rivals(fits):
        first: dict[float, int] = {}  # Equal results share a rank.
        for place, fit in enumerate(ranked, 1):
            ranks[fit.key] = first.setdefault(mean_of(fit, measure), place)
    return [replace(fit, rank=ranks.get(fit.key)) for fit in fits]


def with_recorded(fits: Sequence[Fit], rows: pd.DataFrame) -> list[Fit]:
    """Add recorded values: rows with `config`, `column`, and what `quantity_of` takes."""
    found: dict[Any, dict[str, Quantity]] = defaultdict(dict)
    runs: dict[Any, Runs] = {fit.key: fit.runs for fit in fits if fit.runs}
    for (name, key), own in rows.groupby(["column", "config"], observed=True, sort=False):
        if key in runs and len(kept := own[own["seed"].isin(_distinct_seeds(runs[key], own))]):
            found[key][str(name)] = quantity_of(kept)
    return [replace(fit, recorded=found[fit.key]) for fit in fits]


def _distinct_seeds(runs: Runs, recorded: pd.DataFrame) -> list[Any]:
    """Return the seeds that count. Runs whose recorded values differ are not copies after all."""
    if not runs.copies:
        return runs.seeds
    by_seed = recorded.groupby(["seed", "episode"])["value"].first().unstack()
    return (
        [*runs.seeds, *runs.copies]
        if len(by_seed.drop_duplicates()) > len(runs.seeds)
        else runs.seeds
    )


def _with_shared_ends(fits: list[Fit], curves: pd.DataFrame) -> list[Fit]:
    """Where a file's logs of one problem end at different episodes, compare all at the earliest."""
    problems: dict[str, list[tuple[Fit, Runs]]] = defaultdict(list)
    for fit in fits:
        if fit.runs and fit.config.facts.get("from_file"):
            problems[fit.config.problem_identity].append((fit, fit.runs))
    changed = {}
    for logs in problems.values():
        end = min(runs.reached for _, runs in logs)
        if all(fit.config.episodes == end for fit, _ in logs):
            continue
        disjoint = max(runs.episodes[0] for _, runs in logs) > end
        for fit, runs in logs:
            if disjoint:
                note = "The logs of this problem share no episode, so they are not ranked."
                config = fit.config.with_facts(disjoint=True)
                changed[fit.key] = replace(fit, config=config, notes=(*fit.notes, note))
            else:
                note = f"Agents are ranked at episode {end:,}, where the shortest log ends."
                notes = (*fit.notes, note) if len(logs) > 1 else fit.notes
                shared = runs.at(end, curves[curves["config"] == fit.key])
                changed[fit.key] = replace(fit, shared=shared, notes=notes)
    return [changed.get(fit.key, fit) for fit in fits]


def _mark_knows_budget(configs: Mapping[str, Config]) -> dict[str, Config]:
    """Mark an agent as told K at every budget, if it read K at any of them.

    A short run may end before the agent first reads K.
    """
    told = {config.pairing for config in configs.values() if config.facts.get("knows_budget")}
    return {
        key: config.with_facts(knows_budget=True) if config.pairing in told else config
        for key, config in configs.items()
    }


def _analyse_all(
    runs: Mapping[str, Runs], configs: Mapping[str, Config], workers: int | None
) -> Iterator[tuple[str, _CurveResults]]:
    """Analyse every configuration's curves, in batches that run in parallel."""
    sizes = np.cumsum([len(own.seeds) * len(own.episodes) for own in runs.values()])
    number = dict(zip(runs, sizes // _BATCH, strict=True))
    batches = [{key: runs[key] for key in keys} for _, keys in groupby(runs, number.get)]
    for found in run_all([partial(_analyse, batch, configs) for batch in batches], workers):
        if isinstance(found, Exception):
            raise found
        yield from found.items()


def _analyse(runs: Mapping[str, Runs], configs: Mapping[str, Config]) -> dict[str, _CurveResults]:
    samples = {
        key: found for key, own in runs.items() if (found := sample_of_runs(own, configs[key]))
    }
    fitted = dict(zip(samples, estimates(list(samples.values())), strict=True))
    return {
        key: _CurveResults(
            fitted.get(key), optimism_of(own, configs[key]), z_from_cells(own, configs[key].horizon)
        )
        for key, own in runs.items()
    }


def _fit_across_budgets(
    runs: Mapping[str, Runs], configs: Mapping[str, Config]
) -> dict[str, Estimate | None]:
    """Give one estimate to each set of configurations that are told K and differ in K alone."""
    told = (key for key in configs if key in runs and configs[key].facts.get("knows_budget"))
    estimates: dict[str, Estimate | None] = {}
    for keys in grouped(told, lambda key: configs[key].pairing).values():
        finished = [
            (configs[key], runs[key])
            for key in sorted(keys, key=lambda key: configs[key].episodes)
            if runs[key].reached == configs[key].episodes and not configs[key].failures
        ]
        estimates |= dict.fromkeys(keys, fit_family(finished))
    return estimates


def _final(runs: Runs | None, measure: str) -> tuple[float | None, float | None]:
    """Return the mean of a measure's last values, and its standard error. Reward is per episode."""
    if runs is None or measure not in runs.columns:
        return None, None
    values = runs.columns[measure][:, -1] / (runs.reached if measure == "reward" else 1)
    return float(values.mean()), standard_error(values) if len(values) > 1 else None

"""`adaq reproduce` from start to end: run the built-in sweeps, judge each claim, and report."""

from __future__ import annotations

import math
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adaq.base.text import plural
from sweeps import api
from sweeps.driver import forecast
from sweeps.driver.options import checked_workers, folder_for
from sweeps.plan import Group, PathLike, Plan
from sweeps.sweepfile import read_sweep
from sweeps.sweepfile.source import builtin_sweeps
from sweeps.terminal import console, print_places, say

if TYPE_CHECKING:
    from analysis import Fit
    from sweeps.driver.precision import Refinement
    from sweeps.reproduction.findings import Claim
    from sweeps.tuning.outcome import Tuned

EXPERIMENTS = (
    "rates",
    "benchmarks",
    "dimension",
    "bandits",
    "bonus",
    "horizon",
    "partition",
    "tabular",
    "weights",
)
# These test an exponent against a margin, so with --full their wide intervals are narrowed.
NARROWED = ("rates", "dimension", "bandits")
SEARCHES = ("net", "buffering", "zoomrl")
# The sweep files hold the full budgets. Without --full they are divided by this, except in tuning.
SHORTER = 8
_VERDICT_COLOURS = {"supported": "green", "contradicted": "red"}


@dataclass(frozen=True)
class Reproduction:
    """Each claim with its `verdict` and `findings`, the page, and whether any run failed."""

    claims: tuple[Claim, ...]
    folder: Path
    report: Path
    failed: bool


def plans(divisor: int) -> dict[str, Plan]:
    """Each experiment's plan, with its budgets divided."""
    whole = {name: read_sweep(builtin_sweeps()[f"paper-{name}"]).plan for name in EXPERIMENTS}
    # Corollary 2 is tested on every bandit with noisy rewards among the runs of Corollary 1.
    noisy = [
        group
        for group in whole["rates"].groups
        if group.problem.horizon == 1 and group.problem.parameters()["noise"] != "none"
    ]
    whole["bandits"] = replace(whole["bandits"], groups=[*noisy, *whole["bandits"].groups])
    return {
        name: replace(
            plan, groups=[replace(g, episodes=max(g.episodes // divisor, 1)) for g in plan.groups]
        )
        for name, plan in whole.items()
    }


def _joined(experiments: Mapping[str, Plan], full: bool) -> Plan:
    groups = [group for plan in experiments.values() for group in plan.groups]
    text = "\n".join(plan.text for plan in experiments.values())
    if not full:
        text = f"# These sweeps, with every budget divided by {SHORTER}.\n\n{text}"
    return Plan("reproduce-full" if full else "reproduce", groups, text)


def fits_of(groups: Sequence[Group], out: Path, episode: float = math.inf) -> list[Fit]:
    """Fit only these groups' seeds, up to `episode`. Other rows in the folder are ignored."""
    import analysis
    from sweeps import analyzing, store

    folder, seeds = store.Folder(out), {group.config_id: group.seeds for group in groups}
    stored = analyzing.configs_of(folder, "evaluation")
    configs = {key: stored[key] for key in seeds}
    if any(c.z is None or c.agent.get("bonus") == "paper" for c in configs.values()):
        configs = analyzing.with_zooming(configs)
    rows = folder.curves("evaluation", list(seeds))
    own = [seed in seeds[key] for key, seed in zip(rows["config"], rows["seed"], strict=True)]
    rows = rows[np.array(own, bool) & (rows["episode"] <= episode)]
    return analysis.fit_table(rows, configs, workers=1)


def _narrowed(
    experiments: Mapping[str, Plan], out: Path, run: Callable[[Sequence[Group]], object]
) -> dict[str, Refinement]:
    """Add runs to each tested fit of Algorithm 1 whose interval is too wide."""
    from sweeps.reproduction.narrowing import narrow

    planned = [group for name in NARROWED for group in experiments[name].groups]
    tested = [g for g in Plan("", planned).groups if not g.agent._needs_budget(g.problem)]
    return narrow(tested, lambda groups, episode: fits_of(groups, out, episode)[-1], run)


def _last_fits(plan: Plan, out: Path, refinements: Mapping[str, Refinement]) -> list[Fit]:
    """Fit an experiment, with each narrowed group at the budget and seeds where it stopped."""
    found = [refinements.get(group.config_id) for group in plan.groups]
    groups = [p.groups[-1] if p else g for g, p in zip(plan.groups, found, strict=True)]
    return [
        replace(fit, notes=(f"It was not narrowed to the goal: {p.shortfall}.",))
        if p and p.shortfall
        else replace(fit, notes=())
        for fit, p in zip(fits_of(groups, out), found, strict=True)
    ]


def judge(
    experiments: Mapping[str, Plan], fits: Mapping[str, Sequence[Fit]], studies: Sequence[Tuned]
) -> tuple[Claim, ...]:
    """Give a verdict on each of the paper's claims, from the experiments' fits and the searches."""
    from sweeps.reproduction import cells, rates, scaling
    from sweeps.reproduction.descriptions import describe_runs, describe_searches

    def described(claim: Claim, *names: str, searches: Sequence[Tuned] = ()) -> Claim:
        runs = " Beside them: ".join(describe_runs(experiments[name].groups) for name in names)
        return replace(claim, settings=runs + describe_searches(searches))

    nets = [study for study in studies if study.default.kind == "net"]
    others = [study for study in studies if study.default.kind != "net"]
    winners = [check.winner for study in nets for check in study.checks]
    return (
        described(rates.corollary_1(fits["rates"], fits["benchmarks"]), "rates", "benchmarks"),
        described(rates.z_and_not_d(fits["dimension"], winners), "dimension", searches=nets),
        described(rates.corollary_2(fits["bandits"]), "bandits"),
        described(rates.theorem_1(fits["bonus"]), "bonus"),
        described(scaling.horizon(fits["horizon"]), "horizon"),
        described(cells.figure_1(experiments["partition"].groups), "partition"),
        described(scaling.tabular(fits["tabular"]), "tabular"),
        described(
            cells.correction(experiments["weights"].groups, others), "weights", searches=others
        ),
    )


def reproduce(
    full: bool = False,
    out: PathLike | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Reproduction:
    """Test the paper claim by claim, and write claims.html in the folder.

    The last three arguments are those of `run`. Called again, it runs only what the folder lacks.
    """
    experiments = plans(1 if full else SHORTER)
    plan = _joined(experiments, full)
    folder = folder_for(plan, out)
    run = partial(api.run_missing, folder=folder, workers=workers, address=address, keep_final=full)
    failures, added = run(plan), list(plan.groups)

    def run_too(groups: Sequence[Group]) -> None:
        print(f"Adding runs to narrow {plural(len(groups), 'interval')}.", file=sys.stderr)
        added.extend(groups)
        failures.extend(run(replace(plan, groups=added)))

    refinements = _narrowed(experiments, folder, run_too) if full else {}
    failed = bool(failures)
    studies: list[Tuned] = []
    for name in SEARCHES:
        tuning = api.tune(
            builtin_sweeps()[f"paper-tune-{name}"], folder, workers, address, report=False
        )
        studies += tuning.studies
        failed |= tuning.failed
    print("Judging the claims.", file=sys.stderr)

    from sweeps import store
    from sweeps.reproduction.page import write_claims

    fits = {name: _last_fits(each, folder, refinements) for name, each in experiments.items()}
    plan = replace(plan, groups=added)
    claims = judge(experiments, fits, studies)
    about = {
        "Command": "adaq reproduce --full" if full else "adaq reproduce",
        "Runs": f"{plan.runs:,}, and the tuning",
        "Versions": store.Folder(folder).about["sessions"][-1]["versions"],
    }
    band = experiments["partition"].groups[0]
    report = write_claims(folder, claims, fits, band, about, checked_workers(workers))
    return Reproduction(claims, folder, report, failed)


def command(
    full: bool, out: Path | None, workers: int | None, address: str | None, dry_run: bool
) -> int:
    """Do what `adaq reproduce` does, and return its exit status."""
    if dry_run:
        plan = _joined(plans(1 if full else SHORTER), full)
        found = forecast.dry_run(plan, out, workers)
        # Only the full version stores final states, from which longer runs resume.
        forecast.print_forecast(found if full else replace(found, state_disk=0))
        more = "The tuning and the narrowing of wide intervals come" if full else "The tuning comes"
        print(f"{more} on top of this.", file=sys.stderr)
        return 0
    result = reproduce(full, out, workers, address)
    _print_claims(result)
    return int(result.failed)


def _print_claims(found: Reproduction) -> None:
    """Print each claim of the paper, with what was measured and its verdict."""
    out = console()
    for claim in found.claims:
        heading = f"{claim.name}: {claim.verdict} ({claim.tally})"
        say(out, heading, style=f"bold {_VERDICT_COLOURS.get(claim.verdict, 'yellow')}")
        texts = {"Claim": claim.statement, "Run": claim.experiment, "Found": claim.summary}
        for title, text in texts.items():
            say(out, f"  {title}: {text}")
    out.print()
    figure = found.folder / "figures" / "corollary-1.png"
    print_places(False, Figure=figure if figure.exists() else None, Report=found.report)
    if found.failed:
        command = f"adaq status {shlex.quote(str(found.folder))}"
        say(console(stderr=True), f"Some runs failed. `{command}` gives the causes.")

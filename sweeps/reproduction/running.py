"""`adaq reproduce` from start to end: run the built-in sweeps, judge each claim, and report."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sweeps import api
from sweeps.execution import forecast
from sweeps.execution.options import folder_for
from sweeps.plan import PathLike, Plan
from sweeps.sweepfile import read_sweep
from sweeps.sweepfile.source import builtin_sweeps
from sweeps.terminal import console, print_places, say

if TYPE_CHECKING:
    from analysis import Fit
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
SEARCHES = ("net", "buffering", "zoomrl")
# The sweep files hold the full budgets. Without --full, all but tuning's are divided by this.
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


def fits_of(plan: Plan, out: Path) -> list[Fit]:
    """Fit one experiment's runs, whatever else the folder holds."""
    import analysis
    from sweeps import analyzing, store

    folder, keys = store.Folder(out), [group.config_id for group in plan.groups]
    stored = analyzing.configs_of(folder, "evaluation")
    configs = {key: stored[key] for key in keys}
    if any(c.z is None or c.agent.get("bonus") == "paper" for c in configs.values()):
        configs = analyzing.with_zooming(configs)
    return analysis.fit_table(folder.curves("evaluation", keys), configs)


def judge(
    experiments: Mapping[str, Plan], fits: Mapping[str, Sequence[Fit]], studies: Sequence[Tuned]
) -> tuple[Claim, ...]:
    """Give a verdict on each of the paper's claims, from the experiments' fits and the searches."""
    from sweeps.reproduction import benchmarks, cells, rates, scaling
    from sweeps.reproduction.descriptions import describe_runs, describe_searches

    def described(claim: Claim, *names: str, searches: Sequence[Tuned] = ()) -> Claim:
        runs = " Beside them: ".join(describe_runs(experiments[name].groups) for name in names)
        return replace(claim, experiment=runs + describe_searches(searches))

    nets = [study for study in studies if study.default.kind == "net"]
    others = [study for study in studies if study.default.kind != "net"]
    winners = [check.winner for study in nets for check in study.checks]
    unbuilt = benchmarks.findings(experiments["benchmarks"].groups, fits["benchmarks"])
    return (
        described(rates.corollary_1(fits["rates"], unbuilt), "rates", "benchmarks"),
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
    failed = bool(api.run_missing(plan, folder, workers=workers, address=address, keep_final=False))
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

    fits = {name: fits_of(plan, folder) for name, plan in experiments.items()}
    claims = judge(experiments, fits, studies)
    about = {
        "Command": "adaq reproduce" + " --full" * full,
        "Runs": f"{plan.runs:,}, of {sum(g.steps for g in plan.groups):.2g} steps, and the tuning",
        "Versions": store.Folder(folder).about["sessions"][-1]["versions"],
    }
    report = write_claims(folder, claims, fits, experiments["partition"].groups[0], about)
    return Reproduction(claims, folder, report, failed)


def command(
    full: bool, out: Path | None, workers: int | None, address: str | None, dry_run: bool
) -> int:
    """Do what `adaq reproduce` does, and return its exit status."""
    if dry_run:
        plan = _joined(plans(1 if full else SHORTER), full)
        found = forecast.dry_run(plan, out, workers)
        forecast.print_forecast(replace(found, state_disk=0))  # It keeps no final states.
        print("The tuning comes on top of this.", file=sys.stderr)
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
        for title, text in (("Claim", claim.statement), ("Found", claim.summary)):
            say(out, f"  {title}: {text}")
    out.print()
    figure = found.folder / "figures" / "corollary-1.png"
    print_places(False, Figure=figure if figure.exists() else None, Report=found.report)
    if found.failed:
        command = f"adaq status {shlex.quote(str(found.folder))}"
        say(console(stderr=True), f"Some runs failed. `{command}` gives the causes.")

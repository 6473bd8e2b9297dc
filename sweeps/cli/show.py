"""Prints the commands' results. Text from users is never interpreted as Rich markup."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from adaq.base.text import plain
from sweeps.terminal import console, print_places, say

if TYPE_CHECKING:
    from sweeps.catalogue import Entry
    from sweeps.checking import Checked
    from sweeps.measurements import Measurement
    from sweeps.results import Results
    from sweeps.tuning.outcome import Tuned, Tuning


def print_json(value: object) -> None:
    """Print strict JSON."""
    print(json.dumps(value, indent=2, allow_nan=False))


def results(found: Results, as_json: bool) -> None:
    """Print what was found, the failures, and where the files are."""
    from analysis.report.terminal import print_answers

    if as_json:
        print_json(found.to_json())
    else:
        print_answers(found._answers, console())
    if found.failed:
        from sweeps.folder_status import print_failures

        print_failures(found.failed, console(stderr=True))
    figure = next((path for path in found.figures if path.suffix == ".png"), None)
    table = (
        found.report.with_name("tables") / "exponents.csv" if found.report and found.fits else None
    )
    print_places(as_json, Table=table, Figure=figure, Report=found.report)


def checks(found: Sequence[tuple[Checked, BaseException | None]]) -> None:
    """Print what the checks found for each class, after the traceback of any exception."""
    from adaq.errors.locations import users_traceback

    out = console()
    if not found:
        say(out, "The sweep file is valid, and has no class of your own to check.")
    for checked, error in found:
        if error is not None and (trace := users_traceback(error)):
            say(console(stderr=True), trace)
        outcome, colour = ("failed", "red") if checked.faults else ("passed", "green")
        say(out, f"{checked.name}: {outcome}", style=colour)
        findings = {"Fault": checked.faults, "Warning": checked.warnings, "Note": checked.notes}
        for title, texts in findings.items():
            for text in texts:
                say(out, f"  {title}: {text}")
        if checked.told_budget:
            say(out, "  Note: it reads task.episodes, so its exponent is fitted across budgets")


def zooming(measurements: Sequence[Measurement]) -> None:
    """Print each problem's dimensions, and its zooming numbers at a few scales."""
    from adaq.base.theory import PREDICTED
    from sweeps.plan import label

    depths = (8, 16)
    rows = []
    for m in measurements:
        numbers = (
            [max(stages) for stages in zip(*m.zooming.numbers, strict=True)] if m.zooming else []
        )
        doubt = "?" if m.zooming and not m.zooming.settled else ""
        rows.append(
            [
                label(m.problem),
                "–" if m.problem.zooming_dim is None else f"{m.problem.zooming_dim:.2f}",
                "–" if m.measured is None else f"{m.measured:.2f}{doubt}",
                f"{m.problem.covering_dim:g}",
                "–" if m.visited_dim is None else f"{m.visited_dim:.2f}",
                "–" if m.predicted is None else f"{m.predicted:.3f}",
                *(f"{numbers[i]:.3g}" if i < len(numbers) else "–" for i in depths),
            ]
        )
    out = console()
    header = ["problem", "z, exact", "z, measured", "d", "v", "predicted"]
    _table([*header, *(f"N(2^-{i})" for i in depths)], rows)
    say(out, PREDICTED)
    say(out, "N(r) is the largest zooming number of any stage at scale r. --json has them all.")
    for m in measurements:
        for note in m.notes:
            say(out, f"{label(m.problem)}: {note}")


def tuning(found: Tuning, as_json: bool) -> None:
    """Print each study's winner, with its results on fresh seeds."""
    if as_json:
        print_json(found.to_json())
    else:
        for study in found.studies:
            _study(study)
    for study in found.studies:
        causes: dict[str, list[str]] = {}
        for what, cause in study.failures.items():
            causes.setdefault(cause, []).append(what)
        for cause, which in causes.items():
            say(console(stderr=True), f"Failed: {', '.join(which)} of {study.name}: {cause}")
    command = found.sweep_file and f"adaq run {shlex.quote(str(found.sweep_file))}"
    print_places(as_json, Journal=found.journal, Report=found.report, Next=command)


def catalogue(entries: Sequence[Entry]) -> None:
    """Print one line for each problem, agent and built-in sweep."""
    out = console()
    for category in ("problem", "agent", "sweep"):
        rows = [(entry.name, entry.summary) for entry in entries if entry.category == category]
        _table([f"{category}s", ""], rows, text_columns=2)
        out.print()
    say(out, "`adaq list NAME` shows one in full; `adaq new NAME` prints a sweep file for it.")


def entry(found: Entry) -> None:
    """Print one entry's description and parameters."""
    from sweeps.sweepfile.values import shown

    print(plain(f"{found.name} ({found.category})\n\n{found.text.rstrip()}\n", lines=True))
    rows = []
    for parameter in found.parameters:
        default = "unset" if parameter.default is None else shown(parameter.default)
        default = "required" if parameter.required else default
        rows.append((parameter.name, default, parameter.values, parameter.description))
    if rows:
        _table(["parameter", "default", "values", "meaning"], rows, text_columns=4)


def _study(study: Tuned) -> None:
    from analysis.text import brief, budget, interval
    from sweeps.plan import label
    from sweeps.tuning.validation import figure

    out, summary = console(), study.summary
    counts = ", ".join(f"{study.count(s)} {s}" for s in ("complete", "pruned", "failed"))
    say(out, summary.title, style="bold")
    say(out, f"Trials: {counts}. Objective: {summary.objective}. Study: {study.name}.")
    if study.winner is not None:
        values = (f"{k} = {brief(v, 4) if type(v) is float else v}" for k, v in study.best.items())
        say(out, f"Winner: {', '.join(values)}")
    rows = []
    for check in study.checks:
        result, measure = check.comparison.result, check.comparison.measure
        rows.append(
            [
                label(check.problem),
                budget(check.episodes),
                f"{measure}, {result.seeds} fresh seeds",
                figure(result.first),
                figure(result.second),
                f"{figure(result.difference)} [{figure(result.low)}, {figure(result.high)}]",
                check.comparison.outcome,
            ]
        )
        if summary.objective == "exponent":
            both = [
                f"{e.exponent:.3f} {interval(e.low, e.high)}" if e and not e.says_nothing else "–"
                for e in (check.winner.along_curve, check.default.along_curve)
            ]
            rows.append([*rows[-1][:2], "exponent", *both, "", ""])
    if rows:
        header = ["problem", "episodes", "measure", "winner", "default", "difference [95%]", ""]
        first = int(len(study.problems) == 1)  # The title already names a single problem.
        _table(header[first:], (row[first:] for row in rows))
    for warning in study.warnings:
        say(out, f"Warning: {warning}", style="yellow")
    out.print()


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, title in enumerate(header):
        table.add_column(
            title, justify="left" if number < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(plain(cell, lines=True) for cell in row))
    out = console()
    with out.capture() as captured:
        out.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))

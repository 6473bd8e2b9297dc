"""The files of the tables. A spreadsheet never reads users' text as a formula."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from adaq.base.text import plain
from analysis.answers import Answers
from analysis.fitting.comparisons import Comparison
from analysis.fitting.fits import Fit
from analysis.report import records, text_tables
from analysis.report.latex import table_latex


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """Write rows as CSV. Text that a spreadsheet would run as a formula gets a leading `'`."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = plain(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return out.getvalue()


def exponents_csv(name: str, fits: Sequence[Fit]) -> str:
    """Write every field of the fits, with a column for each parameter."""
    rows = []
    for fit in fits:
        row: dict[str, Any] = {"sweep": name} | fit.to_json() | {"notes": " ".join(fit.notes)}
        row.pop("recorded", None)
        row["failures"] = " ".join(f"Seed {s}: {why}." for s, why in fit.config.failures.items())
        for part in ("problem", "agent"):
            parameters = row[part]
            row[part] = parameters.pop("kind", "")
            row |= {f"{part}.{key}": value for key, value in parameters.items()}
        rows.append(row)
    return csv_text(rows)


def recorded_csv(name: str, fits: Sequence[Fit]) -> str:
    """Write each recorded quantity's last value and slope."""
    return csv_text(
        {
            "sweep": name,
            "problem": fit.problem_name,
            "agent": fit.agent_name,
            "episodes": fit.config.episodes,
            "quantity": quantity,
            **found.to_json(),
        }
        for fit in fits
        for quantity, found in fit.recorded.items()
    )


def comparisons_csv(name: str, comparisons: Sequence[Comparison]) -> str:
    """Write the paired comparisons. `first` is the agent's mean, and `second` the baseline's."""
    return csv_text(
        {
            "sweep": name,
            "problem": comparison.fit.problem_name,
            "episodes": comparison.fit.config.episodes,
            "agent": comparison.fit.agent_name,
            "baseline": comparison.baseline.agent_name,
            "measure": comparison.measure,
            **asdict(comparison.result),
            "outcome": comparison.outcome,
        }
        for comparison in comparisons
    )


def answer_files(name: str, answers: Answers) -> dict[str, str]:
    """Write each answer that has any rows as CSV, and most also as LaTeX."""
    frames, tables = {}, {}
    if settings := answers.settings:
        frames["summary"] = records.summary_frame(settings)
        tables["summary"] = text_tables.summary_table(settings, settings)
    if answers.contests:
        frames["ranking"] = records.ranking_frame(answers.rankings)
    if answers.effects:
        frames["importance"] = records.importance_frame(answers.effects)
        tables["importance"] = text_tables.importance_table(answers.effects)
    if answers.scalings:
        frames["scaling"] = records.scaling_frame(answers.scalings)
        tables["scaling"] = text_tables.scaling_table(answers.scalings)
    files = {}
    for stem, frame in frames.items():
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        files[f"tables/{stem}.csv"] = csv_text({"sweep": name, **row} for row in rows)  # type: ignore[dict-item]
    return files | {f"tables/{stem}.tex": table_latex(name, t) for stem, t in tables.items()}

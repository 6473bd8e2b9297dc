"""The table of exponents as CSV and as LaTeX. Users' text stays text in both."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from adaq.text import plain
from analysis.fitting.comparisons import Comparison
from analysis.fitting.fits import Fit, agents_proven_in_d
from analysis.text import UNKNOWN, brief, budget, fixed, interval

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# More rows than this do not fit on a page.
ONE_PAGE = 35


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
        row["failures"] = " ".join(f"Seed {s}: {why}." for s, why in fit.config.failures.items())
        for part in ("problem", "agent"):
            parameters = row[part]
            row[part] = parameters.pop("kind", "")
            row |= {f"{part}.{key}": value for key, value in parameters.items()}
        rows.append(row)
    return csv_text(rows)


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


def latex_text(text: object) -> str:
    """Escape text for LaTeX."""
    return plain(text).translate(_LATEX).replace("--", "-{}-")


def exponents_latex(name: str, fits: Sequence[Fit]) -> str:
    """Write a table for a paper. What all rows share goes in its caption."""
    shared, columns = [], {"Problem": [latex_text(fit.problem_name) for fit in fits]}
    for heading, cells in {
        "Agent": [latex_text(fit.agent_name) for fit in fits],
        "$K$": [_latex_budget(fit.config.episodes) for fit in fits],
        "Seeds": [fit.seeds_text for fit in fits],
    }.items():
        if len(set(cells)) > 1:
            columns[heading] = cells
        elif cells and cells[0]:
            shared.append(f"{heading}:~{cells[0]}.")
    if any(fit.config.z_is_measured for fit in fits):
        shared.append(r"$\approx$ marks a measured $z$.")
    if any(fit.config.z_in_doubt for fit in fits):
        shared.append("A question mark follows a $z$ that is in doubt, and its bound.")
    if by_d := agents_proven_in_d(fits):
        shared.append(
            rf"Theory is $\frac{{d+1}}{{d+2}}$ for {latex_text(by_d)}, "
            r"and otherwise $\frac{z+1}{z+2}$."
        )
    numbers = {
        "$z$": [
            r"$\approx$" * fit.config.z_is_measured + brief(fit.config.z) + fit.config.doubt_mark
            for fit in fits
        ],
        "$d$": [brief(fit.config.number("covering_dim")) for fit in fits],
        "Theory" if by_d else r"$\frac{z+1}{z+2}$": [fit.theory_text for fit in fits],
        "Fitted": [fixed(fit.exponent) for fit in fits],
        r"95\% interval": [interval(fit.low, fit.high) for fit in fits],
    }
    align = "l" * len(columns) + "r" * len(numbers) + "l"
    for heading, cells in numbers.items():
        columns[heading] = [cell.replace("-", "$-$").replace(UNKNOWN, "--") for cell in cells]
    columns["Verdict"] = [fit.verdict for fit in fits]

    caption = r"\caption{" + " ".join([f"Regret exponents: {latex_text(name)}.", *shared]) + "}"
    head = [r"\toprule", " & ".join(columns) + r" \\", r"\midrule"]
    body = [" & ".join(row) + r" \\" for row in zip(*columns.values(), strict=True)]
    size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if len(fits) > ONE_PAGE:
        lines = [
            r"% Needs \usepackage{booktabs,longtable}",
            *(r"\begingroup" + size, rf"\begin{{longtable}}{{{align}}}", caption + r" \\"),
            *(*head, r"\endfirsthead", *head, r"\endhead", *body, r"\bottomrule"),
            *(r"\end{longtable}", r"\endgroup"),
        ]
    else:
        lines = [
            r"% Needs \usepackage{booktabs}",
            *(r"\begin{table}", r"\centering" + size, caption, rf"\begin{{tabular}}{{{align}}}"),
            *(*head, *body, r"\bottomrule", r"\end{tabular}", r"\end{table}"),
        ]
    return "\n".join(lines) + "\n"


def _latex_budget(episodes: int) -> str:
    text = budget(episodes)
    if "e" in text:
        mantissa, power = text.split("e")
        return f"$10^{{{power}}}$" if mantissa == "1" else rf"${mantissa} \times 10^{{{power}}}$"
    return f"$2^{{{text[2:]}}}$" if "^" in text else text

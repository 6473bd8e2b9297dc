"""Write report.html, with its figures and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from adaq.engine.pipeline import deferring_gc
from analysis.answers import Answers
from analysis.answers.settings import shortlist
from analysis.figures.captions import captions
from analysis.figures.catalogue import OF_FITS, drawers, recorded_figures
from analysis.figures.gallery import Gallery
from analysis.figures.series import local_slope
from analysis.fitting.comparisons import compare_agents, latest_comparisons
from analysis.fitting.fits import Fit, at_longest_budgets, keys_to_theory
from analysis.fitting.verdicts import VERDICTS
from analysis.grouping import grouped
from analysis.partitions import Partition
from analysis.report import text_tables
from analysis.report.headlines import how_it_scales, which_parameter, which_setting
from analysis.report.latex import exponents_latex
from analysis.report.page import render
from analysis.report.saving import save_page
from analysis.report.summary import finding, recorded_rows, tally
from analysis.report.tables import answer_files, comparisons_csv, exponents_csv, recorded_csv
from analysis.studies import Study

# The page has this many rows of the summary and of the other answers. The CSV files have them all.
_MOST_SETTINGS, _MOST_ROWS = 25, 1000


@dataclass(frozen=True)
class ReportFiles:
    """Where the report, its figures and its tables were written. The main figure comes first.

    `failures` names each figure that could not be drawn, with the cause. `answers` is what the
    report says that the sweep found.
    """

    report: Path
    figures: tuple[Path, ...]
    tables: tuple[Path, ...]
    failures: tuple[str, ...] = ()
    answers: Answers | None = field(default=None, repr=False, compare=False)


@deferring_gc()
def write_report(
    out_dir: str | Path,
    name: str,
    fits: Sequence[Fit],
    *,
    about: Mapping[str, object] | None = None,
    sweep_text: str = "",
    partitions: Sequence[Partition] = (),
    studies: Sequence[Study] = (),
    failed: Mapping[str, Exception] | None = None,
    warnings: Sequence[str] = (),
    workers: int | None = None,
) -> ReportFiles:
    """Write `report.html`, `figures/` and `tables/` in a folder, replacing an earlier report.

    A figure that fails is left out, with a note in the report and on standard error.

    Args:
        name: The sweep's name.
        about: The entries of "What was run", by label. Each is text or a mapping, as in
            `{"Folder": "results/quick", "Versions": {"numpy": "2.0"}}`.
        sweep_text: The sweep file as it was written.
        failed: The error for each figure that the caller could not prepare. It gets a note too.
        warnings: Sentences to show under the headline, for example about missing runs.
        workers: The most processes to use. By default one for each CPU, up to 8.

    Raises:
        InputError: If a file that no earlier report wrote is in the way. Nothing is then written.
        OSError: If the folder cannot be written.
    """
    out = Path(out_dir)
    comparisons = compare_agents(fits)
    tables = {}
    if fits:
        tables["tables/exponents.csv"] = exponents_csv(name, fits)
        tables["tables/exponents.tex"] = exponents_latex(name, fits)
    if comparisons:
        tables["tables/comparisons.csv"] = comparisons_csv(name, comparisons)
    if any(fit.recorded for fit in fits):
        tables["tables/recorded.csv"] = recorded_csv(name, fits)
    answers = Answers(fits, studies)
    tables |= answer_files(name, answers)

    gallery = Gallery(workers)
    for figure, error in (failed or {}).items():
        gallery.fail(figure, error)
    _draw(gallery, answers, partitions)
    every, fits = fits, at_longest_budgets(fits)
    sparklines = {}
    with gallery.attempt("of local slopes in the table"):
        sparklines = {fit.key: _sparkline(fit) for fit in fits}
    failures = gallery.announce_failures()

    headline, text = _tuning_finding(studies) if studies and not fits else finding(fits)
    support, of_exponents = [text], ""
    if answers.contests:
        of_exponents = f"{headline} {text}"
        headline, support = which_setting(answers)
    page = render(
        "report.html",
        title=name,
        headline=headline,
        support=support,
        warnings=warnings,
        of_exponents=of_exponents,
        **_answers_on_page(answers),
        fits=fits,
        keys=keys_to_theory(fits),
        tally=tally(fits),
        verdicts=VERDICTS,
        sparklines=sparklines,
        pictures=gallery.pictures,
        figure_failures=failures,
        comparisons=latest_comparisons(comparisons),
        shorter=len(every) - len(fits),
        recorded=recorded_rows(every),
        studies=studies,
        about=about or {},
        sweep_text=sweep_text,
    )
    save_page(out, "report.html", {**tables, **gallery.files, "report.html": page})
    figures, saved = (tuple(out / name for name in files) for files in (gallery.files, tables))
    return ReportFiles(out / "report.html", figures, saved, failures, answers)


def _tuning_finding(studies: Sequence[Study]) -> tuple[str, str]:
    checks = [check for study in studies for check in study.validations]
    wins = sum(check.outcome == "better" for check in checks)
    headline = "The search has no winner checked on fresh seeds yet."
    if checks:
        headline = f"On fresh seeds, tuning beats the default in {wins} of {len(checks)} checks."
    warned = any(study.warnings for study in studies)
    return headline, "Read the warnings before using the tuned values." if warned else ""


def _answers_on_page(answers: Answers) -> dict[str, Any]:
    settings, effects, scalings = answers.settings, answers.effects, answers.problem_scalings
    listed = shortlist(settings, _MOST_SETTINGS)
    several = answers.contests and len(answers.rankings) > 1
    return {
        "answers": {
            "Which parameter?": which_parameter(answers),
            "How does it scale?": how_it_scales(answers),
        },
        "summary": several and text_tables.summary_table(listed, settings),
        "rankings": [
            text_tables.ranking_table(same[0], [s for c in same for s in c.standings][:_MOST_ROWS])
            for same in grouped(answers.contests, lambda contest: contest.measure).values()
        ],
        "importance": effects and text_tables.importance_table(effects),
        "scaling": scalings and text_tables.scaling_table(scalings[:_MOST_ROWS]),
        "totals": {
            "summary": len(settings),
            "ranking": sum(len(contest.standings) for contest in answers.rankings),
            "scaling": len(answers.scalings),
        },
    }


def _draw(gallery: Gallery, answers: Answers, partitions: Sequence[Partition]) -> None:
    names = [*OF_FITS, *recorded_figures(answers.fits)] if answers.fits else []
    names += ["partitions"] if partitions else []
    names += [f"tuning-{n + 1}" for n in range(len(answers.studies))]
    with gallery.attempt(*names):
        caption = captions(answers, partitions)
        draws = drawers(answers, partitions)
        gallery.add({name: (draws[name], caption[name.partition("-")[0]]) for name in draws})


def _sparkline(fit: Fit, width: int = 96, height: int = 26) -> dict[str, str] | None:
    """Return SVG coordinates of the local slope over the last 12 doublings, and of the theory."""
    found = local_slope(fit)
    if found is None:
        return None
    x, slope = np.log2(found[0]), found[1]
    along = np.linspace(max(x[0], x[-1] - 12), x[-1], width // 3 + 1)
    values = np.interp(along, x, slope)
    seen = values if fit.theory is None else np.append(values, fit.theory)
    middle, span = (seen.max() + seen.min()) / 2, max(np.ptp(seen), 0.3)

    heights = (height / 2 - (seen - middle) / span * (height - 4)).tolist()
    points = " ".join([f"{3 * index},{y:.1f}" for index, y in enumerate(heights[: len(values)])])
    return {"points": points, "theory": "" if fit.theory is None else f"{heights[-1]:.1f}"}

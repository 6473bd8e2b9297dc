"""The report of a reproduction: a page, a table of every measurement, and figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import analysis
from analysis import Fit
from analysis.figures.gallery import Draw, Gallery
from analysis.figures.style import MARKERS, PALETTE, add_legend, log_axis, new_figure
from analysis.report.page import render
from analysis.report.saving import save_page
from analysis.report.tables import csv_text
from cluster import local_cpus
from sweeps.plan import Group
from sweeps.reproduction.findings import Claim
from sweeps.reproduction.rates import grouped
from sweeps.reproduction.scaling import by_family, horizon_exponent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _rates_figure(fits: Sequence[Fit]) -> Figure | None:
    from analysis.figures.exponents import exponent_figure

    return exponent_figure(fits)


def _horizon_figure(fits: Sequence[Fit]) -> Figure | None:
    families = by_family(fit for fit in fits if fit.regret)
    if not families:
        return None
    least = min((f for same in families.values() for f in same), key=lambda f: f.regret or 0)
    bound = horizon_exponent(least.config.z or 0)
    labels = [*families, f"slope {bound:.2f}"]
    figure, (ax,) = new_figure()
    handles = []
    for i, same in enumerate(families.values()):
        points = sorted((fit.config.horizon, fit.regret or 0) for fit in same)
        handles += ax.plot(*zip(*points, strict=True), marker=MARKERS[i], color=PALETTE[i])
    ends = [least.config.horizon, max(fit.config.horizon for fit in fits)]
    handles += ax.plot(ends, [(least.regret or 0) * (h / ends[0]) ** bound for h in ends], "k--")
    ax.set(xlabel="horizon H", ylabel="regret")
    log_axis(ax, "x")
    log_axis(ax, "y")
    add_legend(figure, handles, labels)
    return figure


def _slopes_figure(fits: Sequence[Fit]) -> Figure | None:
    from analysis.figures.curves import slope_figure

    return slope_figure([same[-1] for same in grouped(fits, lambda f: f.problem_name).values()])


def _band_figure(band: Group) -> Figure | None:
    from analysis.figures.partition import partition_figure

    partition = analysis.learn_partition(band.problem, band.agent, band.episodes)
    return partition_figure([partition] if partition else [])


def write_claims(
    out: Path,
    claims: Sequence[Claim],
    fits: Mapping[str, Sequence[Fit]],
    band: Group,
    about: Mapping[str, object],
    workers: int | None = None,
) -> Path:
    """Write claims.html, tables/claims.csv and the figures. Return the page."""
    rows = [{"claim": claim.name, **asdict(f)} for claim in claims for f in claim.findings]
    gallery = Gallery(local_cpus(workers))
    figures: dict[str, tuple[Draw, str]] = {
        "Corollary 1": (
            lambda: _rates_figure(fits["rates"]),
            "Fitted exponents with 95% intervals, each at its z. Below is each exponent minus "
            "(z+1)/(z+2); only there are marks of one z moved apart.",
        ),
        "Theorem 1": (
            lambda: _slopes_figure(fits["bonus"]),
            "The local slope of regret with the paper's bonus.",
        ),
        "Horizon": (lambda: _horizon_figure(fits["horizon"]), "Final regret against the horizon."),
        "Figure 1": (
            lambda: _band_figure(band),
            "The playable cells early in a run on the band, over the gap.",
        ),
    }
    gallery.add(figures)
    page = render(
        "claims.html",
        [Path(__file__).parent / "templates"],
        title="Provably adaptive reinforcement learning in metric spaces",
        headline=headline(claims),
        claims=claims,
        pictures=gallery.pictures,
        figure_failures=gallery.announce_failures(),
        about=about,
    )
    table = {"tables/claims.csv": csv_text(rows)}
    save_page(out, "claims.html", {**table, **gallery.files, "claims.html": page})
    return out / "claims.html"


def headline(claims: Sequence[Claim]) -> str:
    verdicts = [claim.verdict for claim in claims]
    counts = (f"{verdicts.count(verdict)} {verdict}" for verdict in sorted(set(verdicts))[::-1])
    return f"Of the paper's {len(claims)} claims: {', '.join(counts)}."

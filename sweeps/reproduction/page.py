"""The report of a reproduction: a page, a table of every measurement, and figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import analysis
from adaq.files import write_atomically
from analysis import Fit
from analysis.figures.gallery import Gallery
from analysis.figures.style import MARKERS, PALETTE, add_legend, legend_shape, log_axis, new_figure
from analysis.report.page import write_page
from analysis.report.tables import csv_text
from sweeps.plan import Group
from sweeps.reproduction.findings import Claim
from sweeps.reproduction.rates import grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _rates_figure(fits: Sequence[Fit]) -> Figure | None:
    """Fitted exponents against z, one mark for each family and horizon."""
    kinds = grouped(
        (fit for fit in fits if fit.estimate),
        lambda fit: (
            f"{fit.config.problem['kind']}, H {'= 1' if fit.config.horizon == 1 else '> 1'}"
        ),
    )
    labels = ["(z+1)/(z+2)", *sorted(kinds, reverse=True)]
    figure, (ax,) = new_figure(legend_rows=legend_shape(labels)[0])
    zs = [i / 20 for i in range(-2, 63)]
    handles: list[object] = list(ax.plot(zs, [(z + 1) / (z + 2) for z in zs], color="k"))
    for i, name in enumerate(labels[1:]):
        for fit in kinds[name]:
            noisy = fit.config.problem["noise"] != "none"
            exponent = fit.exponent or 0.0
            mark = ax.errorbar(
                (fit.config.z or 0) + 0.045 * (2 * i + noisy - 2.5),
                exponent,
                [[exponent - (fit.low or 0)], [(fit.high or 0) - exponent]],
                fmt=MARKERS[i],
                color=PALETTE[i],
                markerfacecolor="white" if noisy else PALETTE[i],
                markersize=3,
                linewidth=0.7,
            )
            if not noisy and len(handles) == i + 1:
                handles.append(mark)
    exponents = [0.5, 0.8, *(fit.exponent for fit in fits if fit.exponent is not None)]
    # One wide interval must not flatten the rest.
    limits = min(exponents) - 0.07, max(exponents) + 0.07
    ax.set(xlabel="zooming dimension z", ylabel="regret exponent", ylim=limits)
    add_legend(figure, handles, labels[: len(handles)])
    return figure if kinds else None


def _horizon_figure(fits: Sequence[Fit]) -> Figure | None:
    agents = grouped((fit for fit in fits if fit.regret), lambda fit: fit.agent_name)
    labels = [*agents, "slope 2.67"]
    figure, (ax,) = new_figure(legend_rows=legend_shape(labels)[0])
    handles = []
    for i, same in enumerate(agents.values()):
        horizons, regrets = zip(
            *sorted((f.config.horizon, f.regret or 0) for f in same), strict=True
        )
        handles += ax.plot(horizons, regrets, marker=MARKERS[i], color=PALETTE[i])
    if not agents:
        return None
    handles += ax.plot(horizons, [regrets[0] * h ** (8 / 3) for h in horizons], "k--")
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
) -> Path:
    """Write claims.html, tables/claims.csv and the figures. Return the page."""
    rows = [{"claim": claim.name, **asdict(f)} for claim in claims for f in claim.findings]
    write_atomically(out / "tables" / "claims.csv", csv_text(rows))
    gallery = Gallery(out / "figures")
    gallery.add(
        "Corollary 1",
        lambda: _rates_figure(fits["rates"]),
        "Fitted exponents of adaptive with bonus 2, with 95% intervals. Hollow marks have "
        "Bernoulli rewards. Marks of one z are spread sideways; long intervals are cut.",
    )
    gallery.add(
        "Theorem 1",
        lambda: _slopes_figure(fits["bonus"]),
        "The local slope of regret with the paper's bonus.",
    )
    gallery.add(
        "Horizon", lambda: _horizon_figure(fits["horizon"]), "Final regret against the horizon."
    )
    gallery.add(
        "Figure 1",
        lambda: _band_figure(band),
        "The playable cells early in a run on the band, over the gap.",
    )
    return write_page(
        out / "claims.html",
        "claims.html",
        [Path(__file__).parent / "templates"],
        title="Provably adaptive reinforcement learning in metric spaces",
        headline=headline(claims),
        claims=claims,
        pictures=gallery.pictures,
        figure_failures=gallery.announce_failures(),
        about=about,
    )


def headline(claims: Sequence[Claim]) -> str:
    verdicts = [claim.verdict for claim in claims]
    counts = (f"{verdicts.count(verdict)} {verdict}" for verdict in sorted(set(verdicts))[::-1])
    return f"Of the paper's {len(claims)} claims: {', '.join(counts)}."

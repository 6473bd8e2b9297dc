"""The figures of a quantity against K: regret, its local slope, cells and reward.

Each function is called inside `figure_style()`, and returns None if it has nothing to show.
"""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures.series import Curve, Series, lay_out, local_slope, mean_with_band
from analysis.figures.style import (
    GREY,
    PALETTE,
    add_colorbar,
    add_legend,
    log_axis,
    look,
    new_figure,
)
from analysis.fitting.fits import Fit


def regret_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw mean regret against K on log axes, with its band and the slope of the theory."""

    def decorate(ax: Axes, series: Series, color: str) -> None:
        fit = series.fit
        if fit.theory is not None and fit.regret and fit.regret > 0 and fit.runs:
            k = np.array([max(fit.runs.reached / 1000, fit.runs.episodes[0]), fit.runs.reached])
            ax.plot(k, fit.regret * (k / k[1]) ** fit.theory, ":", color=color, linewidth=0.8)
        if fit.config.facts.get("knows_budget"):
            ends = [(f.runs.reached, f.regret) for f in series.smaller if f.runs and f.regret]
            marker = look(series.style)["marker"]
            ax.plot(*np.reshape(ends, (-1, 2)).T, ls="", marker=marker, color=color, ms=3)

    return curves_figure(fits, lambda fit: _positive(fit, "regret"), "regret", decorate=decorate)


def slope_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw the slope of the regret over each doubling of K, beside the theory."""

    def decorate(ax: Axes, series: Series, color: str) -> None:
        if series.fit.theory is not None:
            ax.axhline(series.fit.theory, linestyle=":", color=color, linewidth=0.8, zorder=1)

    arranged = lay_out(fits)
    drawn = [(series, found) for series in arranged.drawn if (found := local_slope(series.fit))]
    if drawn and not arranged.labels:
        return _heat(drawn)
    if len(arranged.titles) == 1 and len(drawn) > 2:
        return _strips(drawn, arranged.labels)
    return curves_figure(fits, local_slope, "local slope of regret", log=False, decorate=decorate)


def _strips(drawn: Sequence[tuple[Series, Curve]], labels: Sequence[str]) -> Figure:
    """Stack the slopes in strips with a common scale. Overlaid oscillations are unreadable."""
    slopes = np.concatenate([curve[1] for _, curve in drawn])
    low, high = min(slopes.min(), 0.45), max(slopes.max(), 1.05)
    pitch = 1.4 * (high - low)
    levels = (0.5, 1.0) if high - low < 1.3 else (0.0, round(high))
    figure, (ax,) = new_figure(height=max(2.0, 0.42 * len(drawn)))
    for row, (series, (k, slope, _)) in enumerate(drawn):
        shift, color = -row * pitch, look(series.style)["color"]
        ax.plot(k, slope + shift, color=color)
        if series.fit.theory is not None:
            ax.axhline(series.fit.theory + shift, linestyle=":", color=GREY, linewidth=0.8)
        place = ax.get_yaxis_transform()
        ax.text(1, high + shift, labels[series.style], transform=place, ha="right", size=6.5)
    ticks = [level - row * pitch for row in range(len(drawn)) for level in levels]
    ax.set_yticks(ticks, [f"{level:g}" for level in levels] * len(drawn))
    ax.set_ylim(low - (len(drawn) - 0.95) * pitch, low + pitch)
    ax.set(xlabel="episodes K", ylabel="local slope of regret")
    log_axis(ax, "x")
    return figure


def _heat(drawn: Sequence[tuple[Series, Curve]]) -> Figure:
    """Draw many slopes as rows of colour, in the order of their last values."""
    drawn = sorted(drawn, key=lambda pair: pair[1][1][-1])
    first, last = min(c[0][0] for _, c in drawn), max(c[0][-1] for _, c in drawn)
    edges = np.geomspace(first, last, 161)
    centres = np.log(edges[1:] * edges[:-1]) / 2
    rows = [np.interp(centres, np.log(k), slope, np.nan, np.nan) for _, (k, slope, _) in drawn]
    figure, (ax,) = new_figure()
    places = np.arange(len(rows) + 1) + 0.5
    mesh = ax.pcolormesh(edges, places, rows, vmin=0.2, vmax=1.0, rasterized=True)
    add_colorbar(figure, mesh, "local slope of regret", extend="both")
    ax.set(xlabel="episodes K", ylabel="curves, by last slope", yticks=[])
    log_axis(ax, "x")
    return figure


def cells_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw the number of cells against K on log axes."""
    return curves_figure(fits, lambda fit: _positive(fit, "cells"), "cells")


def reward_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw the mean reward per episode against K, for the problems whose regret is unknown."""

    def curve(fit: Fit) -> Curve | None:
        found = mean_with_band(fit, "reward")
        return None if found is None else (found[0], found[1] / found[0], found[2] / found[0])

    unknown = [fit for fit in fits if fit.regret is None]
    return curves_figure(unknown, curve, "reward per episode so far", log=False)


def _positive(fit: Fit, measure: str) -> Curve | None:
    """Return the part of a mean curve that is worth drawing on log axes."""
    if (found := mean_with_band(fit, measure)) is None:
        return None
    k, mean, margin = found
    # The first episodes of a long run would take up a third of each axis, and say nothing.
    keep = (mean > 0) & (k >= min(50, k[-1] / 1e4))
    return (k[keep], mean[keep], margin[keep]) if keep.any() else None


def curves_figure(
    fits: Sequence[Fit],
    curve_of: Callable[[Fit], Curve | None],
    quantity: str,
    log: bool = True,
    decorate: Callable[[Axes, Series, str], None] | None = None,
    dotted: str | None = None,
) -> Figure | None:
    """Draw one quantity against K. A series has the same colour in every such figure.

    `decorate` adds marks of its own, such as the theory's line, to each labelled series. `dotted`
    is what the legend calls its dotted lines, if that is not the theory.
    """
    arranged = lay_out(fits)
    drawn = [(s, curve) for s in arranged.drawn if (curve := curve_of(s.fit)) is not None]
    if not drawn:
        return None
    panels = sorted({series.panel for series, _ in drawn})
    styles = sorted({series.style for series, _ in drawn}) if arranged.labels else []
    labels = [arranged.labels[style] for style in styles]
    handles = [Line2D([], [], ms=3, **look(style)) for style in styles]
    if dotted is None and decorate and any(series.fit.theory is not None for series, _ in drawn):
        dotted = "theory"
    if labels and dotted:
        labels.append(dotted)
        handles.append(Line2D([], [], color=GREY, linestyle=":", linewidth=0.8))
    figure, axes = new_figure(len(panels))

    if labels:
        for series, (k, mean, margin) in drawn:
            ax, color = axes[panels.index(series.panel)], look(series.style)["color"]
            ax.plot(k, mean, markevery=[-1], ms=3, **look(series.style))
            if margin.any() and len(styles) <= len(PALETTE):  # More bands would hide the lines.
                floor = np.maximum(mean - margin, mean / 3) if log else mean - margin
                ax.fill_between(k, floor, mean + margin, color=color, alpha=0.18, linewidth=0)
            if decorate:
                decorate(ax, series, color)
        add_legend(figure, handles, labels)
    else:
        _draw_unlabelled(figure, axes[0], drawn)

    for ax, panel in zip(axes, panels, strict=True):
        ax.set(xlabel="episodes K", ylabel=quantity)
        if len(panels) > 1:
            ax.set_title(arranged.titles[panel])
        log_axis(ax, "x")
        if log:
            log_axis(ax, "y")
    return figure


def _draw_unlabelled(figure: Figure, ax: Axes, drawn: Sequence[tuple[Series, Curve]]) -> None:
    """Draw too many curves for a legend as thin lines, coloured by z or else by exponent."""
    lines = LineCollection(
        [np.column_stack(curve[:2]) for _, curve in drawn],
        linewidths=0.9 if len(drawn) <= 30 else 0.45,
        colors=PALETTE[0],
        alpha=0.75,
        rasterized=len(drawn) > 500,
    )
    z = np.array([series.fit.config.z for series, _ in drawn], dtype=float)
    exponent = np.array([s.fit.exponent if s.fit.quotable else None for s, _ in drawn], float)
    for values, label in ((z, "zooming dimension z"), (exponent, "fitted exponent")):
        if len(np.unique(values[np.isfinite(values)])) > 1:
            lines.set(array=np.ma.masked_invalid(values), color=None, facecolor="none")
            lines.set_cmap(colormaps["viridis"].with_extremes(bad="#aaaaaa"))
            add_colorbar(figure, lines, label)
            break
    ax.add_collection(lines)
    ax.autoscale_view()

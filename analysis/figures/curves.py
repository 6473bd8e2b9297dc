"""The figures of a quantity against K: regret, its local slope and ratio, cells and reward.

Each function is called inside `figure_style()`, and returns None if it has nothing to show. Give it
no more fits than can be named. `log` is for the vertical axis.
"""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures.series import Curve, Series, banded, lay_out, local_slope
from analysis.figures.style import GREY, PALETTE, add_legend, log_axis, look, new_figure, shorten
from analysis.fitting.fits import Fit
from analysis.grouping import grouped
from analysis.runs import Runs

# Reward per episode at k is the average since the last checkpoint before this share of k.
REWARD_WINDOW = 0.85


def regret_figure(fits: Sequence[Fit], log: bool = True, theory: bool = True) -> Figure | None:
    """Draw mean regret against K, with its band and the theory's power of K."""

    def decorate(ax: Axes, series: Series, color: str) -> None:
        fit = series.fit
        if theory and fit.theory is not None and fit.regret and fit.regret > 0 and fit.runs:
            # It has many points, so that it is still right if the axes are made linear.
            k = np.geomspace(
                max(fit.runs.reached / 1000, fit.runs.episodes[0]), fit.runs.reached, 200
            )
            ax.plot(k, fit.regret * (k / k[-1]) ** fit.theory, ":", color=color, linewidth=0.8)
        if fit.config.facts.get("knows_budget"):
            ends = [(f.runs.reached, f.regret) for f in series.smaller if f.runs and f.regret]
            marker = look(series.style)["marker"]
            ax.plot(*np.reshape(ends, (-1, 2)).T, ls="", marker=marker, color=color, ms=3)

    dotted = "theory" if theory and any(fit.theory is not None for fit in fits) else ""
    return curves_figure(
        fits, lambda fit: _total(fit, "regret", log), "regret", log, decorate, dotted
    )


def slope_figure(fits: Sequence[Fit], theory: bool = True) -> Figure | None:
    """Draw the slope of the regret over each doubling of K, beside the theory."""

    def decorate(ax: Axes, series: Series, color: str) -> None:
        if theory and series.fit.theory is not None:
            ax.axhline(series.fit.theory, linestyle=":", color=color, linewidth=0.8, zorder=1)

    arranged = lay_out(fits)
    drawn = [(series, found) for series in arranged.series if (found := local_slope(series.fit))]
    if len(arranged.titles) == 1 and len(drawn) > 2:
        return _strips(drawn, arranged.labels, theory)
    dotted = "theory" if theory and any(fit.theory is not None for fit in fits) else ""
    return curves_figure(fits, local_slope, "local slope of regret", False, decorate, dotted)


def _strips(drawn: Sequence[tuple[Series, Curve]], labels: Sequence[str], theory: bool) -> Figure:
    """Stack the slopes in strips with a common scale. Overlaid oscillations are unreadable."""
    slopes = np.concatenate([curve[1] for _, curve in drawn])
    low, high = min(slopes.min(), 0.45), max(slopes.max(), 1.05)
    pitch = 1.4 * (high - low)
    levels = (0.5, 1.0) if high - low < 1.3 else (0.0, round(high))
    figure, (ax,) = new_figure(height=max(2.0, 0.42 * len(drawn)))
    for row, (series, (k, slope, _)) in enumerate(drawn):
        shift, color = -row * pitch, look(series.style)["color"]
        ax.plot(k, slope + shift, color=color)
        if theory and series.fit.theory is not None:
            ax.axhline(series.fit.theory + shift, linestyle=":", color=GREY, linewidth=0.8)
        place = ax.get_yaxis_transform()
        ax.text(1, high + shift, labels[series.style], transform=place, ha="right", size=6.5)
    ticks = [level - row * pitch for row in range(len(drawn)) for level in levels]
    ax.set_yticks(ticks, [f"{level:g}" for level in levels] * len(drawn))
    ax.set_ylim(low - (len(drawn) - 0.95) * pitch, low + pitch)
    ax.set(xlabel="episodes K", ylabel="local slope of regret")
    log_axis(ax, "x")
    return figure


def cells_figure(fits: Sequence[Fit], log: bool = True) -> Figure | None:
    """Draw the number of cells against K."""
    return curves_figure(fits, lambda f: _total(f, "cells", log) if f.cells else None, "cells", log)


def reward_figure(fits: Sequence[Fit], theory: bool = True) -> Figure | None:
    """Draw the reward of an episode against K, and that of the best policy where it is known."""

    def curve(fit: Fit) -> Curve | None:
        if fit.runs is None or "reward" not in fit.runs.columns:
            return None
        k = np.append(0, fit.runs.episodes)
        totals = np.pad(fit.runs.columns["reward"], ((0, 0), (1, 0)))
        starts = np.searchsorted(k, REWARD_WINDOW * k[1:], "right") - 1
        rates = (totals[:, 1:] - totals[:, starts]) / (k[1:] - k[starts])
        return _late(banded(k[1:], rates))

    def best(fit: Fit) -> float | None:
        if not theory or fit.runs is None or fit.reward is None or fit.verdict == "wrong gap":
            return None
        lost = fit.runs.mean("realized_regret")
        return None if lost is None else fit.reward + lost[-1] / fit.runs.reached

    def decorate(ax: Axes, series: Series, color: str) -> None:
        problem = series.fit.config.problem_identity
        first = next(fit for fit in fits if fit.config.problem_identity == problem)
        if first.config.pairing == series.fit.config.pairing and (value := best(first)) is not None:
            ax.axhline(value, linestyle=":", color=GREY, linewidth=0.8, zorder=1)

    dotted = "best policy" if any(best(fit) is not None for fit in fits) else ""
    return curves_figure(fits, curve, "reward per episode", False, decorate, dotted)


def ratio_figure(fits: Sequence[Fit], log: bool = True) -> Figure | None:
    """Draw each agent's regret over that of the first one listed on its problem."""
    known = (f for f in fits if f.regret and f.config.comparable and f.verdict != "wrong gap")
    baselines: dict[str, Fit] = {}
    for same in grouped(known, lambda fit: fit.config.problem_identity).values():
        first = [fit for fit in same if fit.config.pairing == same[0].config.pairing]
        if len(first) < len(same):
            baseline = max(first, key=lambda fit: fit.config.episodes)
            baselines |= {fit.key: baseline for fit in same}

    def curve(fit: Fit) -> Curve | None:
        baseline = baselines.get(fit.key)
        return _ratio(fit.runs, baseline.runs) if fit.runs and baseline and baseline.runs else None

    names = {baseline.agent_name for baseline in baselines.values()}
    whose = f"that of\n{shorten(names.pop(), 28)}" if len(names) == 1 else "the baseline's"
    return curves_figure(fits, curve, f"regret over {whose}", log)


def _ratio(runs: Runs, baseline: Runs) -> Curve | None:
    """Return the ratio of two mean regrets. Its band is paired by seed, if they share two."""
    k = runs.episodes
    other = np.array(
        [np.interp(k, baseline.episodes, row, np.nan, np.nan) for row in baseline.columns["regret"]]
    )
    own = runs.columns["regret"]
    if len(shared := set(runs.seeds) & set(baseline.seeds)) > 1:
        own = own[[seed in shared for seed in runs.seeds]]
        other = other[[seed in shared for seed in baseline.seeds]]
    if not (keep := (own.mean(axis=0) > 0) & (other.mean(axis=0) > 0)).any():
        return None
    own, other = own[:, keep], other[:, keep]
    ratio = own.mean(axis=0) / other.mean(axis=0)
    errors = (own - ratio * other) / other.mean(axis=0) if len(shared) > 1 else 0 * own[:1]
    return _late(banded(k[keep], ratio + errors))


def _total(fit: Fit, measure: str, log: bool) -> Curve | None:
    """Return a mean curve. For log axes, only the part that is worth drawing."""
    if fit.runs is None or measure not in fit.runs.columns:
        return None
    k, mean, margin = banded(fit.runs.episodes, fit.runs.columns[measure])
    if not log:
        return k, mean, margin
    return _late((k[mean > 0], mean[mean > 0], margin[mean > 0])) if (mean > 0).any() else None


def _late(curve: Curve) -> Curve:
    """Drop the first episodes of a long run, which would take up a third of a log axis."""
    k, mean, margin = curve
    keep = k >= min(50, k[-1] / 1e4)
    return k[keep], mean[keep], margin[keep]


def curves_figure(
    fits: Sequence[Fit],
    curve_of: Callable[[Fit], Curve | None],
    quantity: str,
    log: bool = True,
    decorate: Callable[[Axes, Series, str], None] | None = None,
    dotted: str = "",
) -> Figure | None:
    """Draw one quantity against K. A series has the same colour in every such figure.

    `log` is for the quantity's axis. `decorate` adds marks of its own, such as the theory's line,
    to each series. `dotted` is what the legend calls its dotted lines.
    """
    arranged = lay_out(fits)
    drawn = [(s, curve) for s in arranged.series if (curve := curve_of(s.fit)) is not None]
    if not drawn:
        return None
    panels = sorted({series.panel for series, _ in drawn})
    styles = sorted({series.style for series, _ in drawn})
    labels = [arranged.labels[style] for style in styles]
    handles = [Line2D([], [], ms=3, **look(style)) for style in styles]
    if dotted:
        labels.append(dotted)
        handles.append(Line2D([], [], color=GREY, linestyle=":", linewidth=0.8))
    figure, axes = new_figure(len(panels))
    for series, (k, mean, margin) in drawn:
        ax, color = axes[panels.index(series.panel)], look(series.style)["color"]
        label = arranged.labels[series.style]
        ax.plot(k, mean, markevery=[-1], ms=3, label=label, **look(series.style))
        if margin.any() and len(styles) <= len(PALETTE):  # More bands would hide the lines.
            floor = np.maximum(mean - margin, mean / 3) if log else mean - margin
            ax.fill_between(k, floor, mean + margin, color=color, alpha=0.18, linewidth=0)
        if decorate:
            decorate(ax, series, color)
    add_legend(figure, handles, labels)
    for ax, panel in zip(axes, panels, strict=True):
        ax.set(xlabel="episodes K", ylabel=quantity)
        if len(panels) > 1:
            ax.set_title(arranged.titles[panel])
        log_axis(ax, "x")
        if log:
            log_axis(ax, "y")
    return figure

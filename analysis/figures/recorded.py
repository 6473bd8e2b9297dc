"""The figure of a recorded quantity against K."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from analysis.figures.curves import curves_figure
from analysis.figures.series import Curve, Series
from analysis.figures.style import shorten
from analysis.fitting.fits import Fit


def recorded_figure(fits: Sequence[Fit], name: str) -> Figure | None:
    """Draw the mean with the range of the seeds, and the fitted line where there is one."""
    fits = [f for f in fits if name in f.recorded and _is_complete(f, name).any()]
    means = {fit.key: _mean(fit, name) for fit in fits}
    drawn = np.concatenate([[], *(curve[1] for curve in means.values())])
    powers = any(abs(s.power) > 0.1 for fit in fits if (s := fit.recorded[name].slope))
    log = bool(powers and drawn.min() >= 0)

    def curve(fit: Fit) -> Curve | None:
        k, mean, none = means[fit.key]
        keep = mean > 0 if log else slice(None)
        return (k[keep], mean[keep], none[keep]) if len(k[keep]) else None

    def decorate(ax: Axes, series: Series, color: str) -> None:
        quantity, (k, mean, _) = series.fit.recorded[name], means[series.fit.key]
        values = quantity.values[:, np.isin(quantity.episodes, k)]
        low, high = values.min(axis=0), values.max(axis=0)
        if log:  # A seed near zero would stretch the axis.
            low = np.where(mean > 0, np.maximum(low, mean / 10), np.nan)
        ax.fill_between(k, low, high, color=color, alpha=0.15, linewidth=0)
        if slope := quantity.slope:
            along = np.geomspace(slope.first_episode, k[-1], 20)
            line = slope.last * (along / k[-1]) ** slope.power
            ax.plot(along, line, ":", color="black", linewidth=0.8, zorder=3)

    dotted = "fitted power" if any(fit.recorded[name].slope for fit in fits) else ""
    return curves_figure(fits, curve, shorten(name, 30), log, decorate, dotted)


def _is_complete(fit: Fit, name: str) -> NDArray[np.bool_]:
    """For each checkpoint, whether every seed has a value. Only then is there a mean."""
    return np.asarray(~np.isnan(fit.recorded[name].values).any(axis=0))


def _mean(fit: Fit, name: str) -> Curve:
    """The mean over the seeds, without the first episodes of a long run."""
    quantity, known = fit.recorded[name], _is_complete(fit, name)
    known &= quantity.episodes >= min(50, quantity.episodes[known][-1] / 1e4)
    mean = quantity.values[:, known].mean(axis=0)
    return quantity.episodes[known], mean, np.zeros_like(mean)

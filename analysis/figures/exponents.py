"""The report's main figure: each fitted exponent against the zooming dimension z."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from adaq.base.theory import regret_exponent
from adaq.engine.jit import Floats
from analysis.figures.style import GREY, MOST_LOOKS, PALETTE, add_legend, look, new_figure, shorten
from analysis.fitting.fits import Fit
from analysis.fitting.rates import USERS
from analysis.grouping import grouped


def exponent_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw each quotable exponent and its interval against z, with (z+1)/(z+2) and (d+1)/(d+2).

    Each mark is exactly at its z. A second panel shows each exponent minus its theoretical value.
    There, marks of equal z can be moved apart without seeming nearer to the theory than they are.

    Call it inside `figure_style()`. Return None if no fit has both an exponent and a z.
    """
    known = (fit for fit in fits if fit.runs and fit.estimate and fit.config.z is not None)
    families = grouped(known, lambda fit: fit.config.pairing).values()
    shown = [max(family, key=lambda fit: fit.config.episodes) for family in families]
    if not shown:
        return None
    # Agents that are not shown get a style too, so that the colours match the other figures.
    style = _agent_styles([fit for fit in fits if fit.runs is not None])
    groups = sorted({style[fit.key] for fit in shown if fit.quotable})

    z, d, theory = np.array(
        [(f.config.z, f.config.number("covering_dim"), f.theory) for f in shown], dtype=float
    ).T
    exponent, low, high = np.array([(f.exponent, f.low, f.high) for f in shown], dtype=float).T
    hidden = np.array([not fit.quotable for fit in shown])
    exponent[hidden] = low[hidden] = high[hidden] = np.nan
    right = max(float(z.max()), 1.0)
    apart = z + right * _spread(z)
    size = 4.0 if len(shown) <= 40 else 2.5

    figure, (ax, below) = new_figure(2, across=1)
    keys: dict[str, Line2D] = {}
    along = np.linspace(0, 1.1 * right, 100)
    (keys["(z+1)/(z+2)"],) = ax.plot(along, (along + 1) / (along + 2), color="black", linewidth=0.9)
    if np.isfinite(d).any():
        (keys["(d+1)/(d+2)"],) = ax.plot(z, (d + 1) / (d + 2), "_", ms=1.8 * size, color=GREY)
    predicted = np.array([fit.predicted for fit in shown], dtype=float)
    if np.isfinite(predicted).any():
        (keys["predicted: (v+1)/(v+2)"],) = ax.plot(z, predicted, "kx", ms=1.4 * size, mew=0.7)
        below.plot(apart, predicted - theory, "kx", ms=1.4 * size, mew=0.7)
    users = np.array([fit.theory_formula == USERS for fit in shown])
    if (users & ~hidden).any():
        keys["own proven rate"] = Line2D([], [], marker="+", ls="", color=GREY)
    doubted = np.array([fit.config.z_in_doubt for fit in shown]) & ~hidden
    if hidden.any():
        keys[f"left out: {hidden.sum():,} not to be quoted"] = Line2D([], [], ls="")
    if doubted.any():
        keys["? marks a z in doubt"] = Line2D([], [], ls="")
    labels = [*keys, *(shorten(name) for _, name in groups)]
    handles = list(keys.values())

    below.axhline(0, color="black", linewidth=0.9)
    for group in groups:
        color, marker = (look(group[0])[part] for part in ("color", "marker"))
        own = np.array([style[fit.key] == group for fit in shown]) & ~hidden
        mark: dict[str, Any] = {"marker": marker, "color": color, "ls": "", "mew": 0.8}
        handles.append(Line2D([], [], **mark))
        if (own & users).any():
            ax.plot(z[own & users], theory[own & users], "+", color=color, ms=1.8 * size)
        for panel, x, zero in ((ax, z, 0.0), (below, apart, theory)):
            y, bottom, top = ((values - zero)[own] for values in (exponent, low, high))
            panel.vlines(x[own], bottom, top, color, lw=size / 4)
            panel.plot(x[own], y, markersize=size, **mark)
    for place in zip(z[doubted], exponent[doubted], strict=True):
        ax.annotate("?", place, (size, 0), textcoords="offset points", va="center", size=7)
    seen = np.concatenate([low, high, theory, (d + 1) / (d + 2)])
    top = max(np.nanmax(seen), regret_exponent(right))
    ax.set_ylim(min(np.nanmin(seen), 0.5) - 0.03, top + 0.03)
    errors = np.concatenate([low - theory, high - theory, predicted - theory, (-0.02, 0.02)])
    below.set_ylim(1.1 * np.nanmin(errors), 1.1 * np.nanmax(errors))
    ax.set_xlim(-0.08 * right, 1.1 * right)
    power = shown[0].log_power if len({fit.log_power for fit in shown}) == 1 else 0
    fitted = f"exponent of regret / (ln k)^{power:g}" if power else "regret exponent"
    ax.set(xlabel="zooming dimension z", ylabel=fitted)
    below.set(xlabel="zooming dimension z", ylabel="fitted − theory", xlim=ax.get_xlim())
    add_legend(figure, handles, labels)
    return figure


def _agent_styles(fits: Sequence[Fit]) -> dict[str, tuple[int, str]]:
    """Give each fit a colour's index and a label: by agent, or by kind if agents are too many."""
    names = [fit.agent_name for fit in fits]
    if len(set(names)) > len(PALETTE):
        names = [str(fit.config.agent.get("kind")) for fit in fits]
    if len(set(names)) > MOST_LOOKS:
        names = [""] * len(fits)
    order = list(dict.fromkeys(names))
    return {
        fit.key: (order.index(name), name or "fitted")
        for fit, name in zip(fits, names, strict=True)
    }


def _spread(z: Floats) -> Floats:
    """Return sideways shifts, as shares of the axis, that separate points of equal z."""
    shifts = np.zeros(len(z))
    for members in grouped(range(len(z)), lambda index: round(z[index], 2)).values():
        places = np.arange(len(members)) - (len(members) - 1) / 2
        shifts[members] = places * min(0.028, 0.11 / len(members))
    return shifts

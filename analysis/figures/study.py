"""The figure of a tuning study: the objective against each parameter, and the search's history."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from analysis.config import show_value
from analysis.figures.style import GREY, PALETTE, add_legend, log_axis, new_figure, shorten
from analysis.studies import Study, Trial

_STYLES: dict[str, dict[str, Any]] = {
    "complete": {"marker": "o", "ls": "", "color": PALETTE[0], "ms": 3},
    "not optimistic": {"marker": "o", "ls": "", "color": "#888888", "ms": 3, "mfc": "none"},
    "pruned": {"marker": "|", "ls": "", "color": "#888888", "ms": 6},
    "failed": {"marker": "x", "ls": "", "color": "black", "ms": 4},
    "winner": {"ls": "-", "color": PALETTE[1], "lw": 0.9},
    "default": {"ls": "--", "color": GREY, "lw": 0.8},
    "best so far": {"ls": "-", "color": PALETTE[2]},
}


def study_figure(study: Study) -> Figure | None:
    """Draw a panel for each parameter, and one for the history."""
    if not study.trials:
        return None
    figure, axes = new_figure(len(study.scales) + 1)
    for ax, (name, scale) in zip(axes, study.scales.items(), strict=False):
        _parameter(ax, study, name, scale)

    history = axes[-1]
    _trials(history, study.trials, [trial.number for trial in study.trials])
    allowed = (trial for trial in study.trials if not trial.ruled_out)
    done = sorted((t.number, value) for t in allowed if (value := _value(t)) is not None)
    numbers, values = np.reshape(done, (-1, 2)).T
    best = (np.maximum if study.maximize else np.minimum).accumulate(values)
    history.plot(numbers, best, drawstyle="steps-post", **_STYLES["best so far"])
    history.set_xlabel("trial")
    history.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    for ax in axes:
        ax.set_ylabel(shorten(study.objective, 28))
        if len(values) and values.min() > 0 and values.max() > 3 * values.min():
            log_axis(ax, "y")
        else:
            ax.ticklabel_format(axis="y", scilimits=(-2, 4), useOffset=False)
    absent = {"pruned", "failed"} - {trial.state for trial in study.trials}
    absent |= {"not optimistic"} if not any(t.ruled_out for t in study.trials) else set()
    labels = [label for label in _STYLES if label not in absent]
    add_legend(figure, [Line2D([], [], **_STYLES[label]) for label in labels], labels)
    return figure


def _value(trial: Trial) -> float | None:
    finite = trial.value is not None and math.isfinite(trial.value)
    return trial.value if finite and trial.state == "complete" else None


def _parameter(ax: Axes, study: Study, name: str, scale: str) -> None:
    trials = [trial for trial in study.trials if name in trial.parameters]
    marks = {"winner": study.best.get(name), "default": study.default.get(name)}
    values = [trial.parameters[name] for trial in trials]
    if scale == "categorical":
        seen = [*values, *(value for value in marks.values() if value is not None)]
        if all(isinstance(value, int | float) for value in seen):
            seen.sort()
        levels = list(dict.fromkeys(show_value(value) for value in seen))
        values = [levels.index(show_value(value)) for value in values]
        marks = {k: levels.index(show_value(v)) for k, v in marks.items() if v is not None}
        ax.set_xticks(range(len(levels)), [shorten(level, 12) for level in levels])
        ax.set_xlim(-0.5, len(levels) - 0.5)
    _trials(ax, trials, values)
    for label, value in marks.items():
        # A default may be a word, such as "paper", or lie off a log axis.
        if isinstance(value, int | float) and (scale != "log" or value > 0):
            ax.axvline(value, zorder=1, **_STYLES[label])
    ax.set_xlabel(shorten(name, 30))
    if scale == "log" and values:
        log_axis(ax, "x")


def _trials(ax: Axes, trials: Sequence[Trial], x: Sequence[float]) -> None:
    """Draw complete trials at their value, and the others, which have none, above the panel."""
    pairs = list(zip(x, trials, strict=True))
    for label, ruled_out in (("complete", False), ("not optimistic", True)):
        done = [(at, _value(t)) for at, t in pairs if t.ruled_out == ruled_out]
        ax.plot(
            *np.reshape([pair for pair in done if pair[1] is not None], (-1, 2)).T, **_STYLES[label]
        )
    for state in ("pruned", "failed"):
        if places := [place for place, trial in pairs if trial.state == state]:
            top = ax.get_xaxis_transform()
            ax.plot(places, [1.05] * len(places), transform=top, clip_on=False, **_STYLES[state])

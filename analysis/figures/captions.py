"""What each figure of the report shows, in words."""

from collections.abc import Sequence

from analysis.answers import Answers
from analysis.figures.series import chosen, lay_out
from analysis.figures.style import PALETTE
from analysis.fitting.fits import divided, other_theories
from analysis.partitions import MOST_PARTITIONS, Partition
from analysis.text import budget

_SHAPES = {
    "boxes": "Black outlines are boxes.",
    "balls": "Blue squares are balls of the max norm, with dots at their centres. They overlap, "
    "and a ball is played only where no smaller one covers it.",
    "arms": "Each arm is a dot: one action that can be played. The blue square around it is its "
    "confidence ball in the max norm or, in a tree of boxes, the square around its box.",
    "sets": "In a finite space each tile is one point. A blue outline encloses the points of one "
    "ball in the agent's metric, and may come in several pieces. A dot marks its centre.",
}


def captions(answers: Answers, partitions: Sequence[Partition]) -> dict[str, str]:
    """Return the caption of each figure, by its name."""
    fits, arranged = answers.fits, lay_out(chosen(answers)[0])
    agents = {fit.agent_name for fit in fits}
    scope = f" Agent: {agents.pop()}." if len(agents) == 1 and "" not in agents else ""
    if any(series.smaller for series in arranged.series):
        scope += " Each problem and agent is shown at its largest budget."
    for verdict, caveat in (
        ("miscompiled", "Compiled code and Python differ for"),
        ("failed seeds", "Only the seeds that did not fail are shown for"),
        ("wrong gap", "The gap disagrees with step, so the regret is wrong, for"),
    ):
        pairs = dict.fromkeys(
            f"{f.agent_name} on {f.problem_name}" for f in fits if f.verdict == verdict
        )
        if pairs:
            more = " and others" if len(pairs) > 6 else ""
            scope += f" {caveat} {'; '.join(list(pairs)[:6])}{more}."
    theory = "(z+1)/(z+2)" + "".join(
        f", or {text} for {kinds}" for text, kinds in other_theories(fits).items()
    )
    band = ", with 95% bands over seeds" if len(arranged.labels) <= len(PALETTE) else ""
    dotted = level = doubt = visited = ""
    if any(fit.theory is not None for fit in fits):
        dotted = f" Dotted lines have the slope {theory}."
        level = f" Dotted lines mark {theory}."
    if any(s.smaller and s.fit.config.facts.get("knows_budget") for s in arranged.series):
        dotted += " Lone markers show the final regret of shorter runs that were told their K."
    if names := list(dict.fromkeys(fit.problem_name for fit in fits if fit.config.z_in_doubt)):
        which = ", ".join(names) if len(names) <= 3 else f"{len(names)} problems"
        doubt = f" The measured z of {which} is in doubt."
    if any(fit.predicted for fit in fits):
        visited = (
            " A cross marks (v+1)/(v+2), for the visited dimension v: a prediction, not a theorem."
        )
    return {
        "exponents": "The fitted exponents that may be quoted, with 95% intervals. The curve is "
        "the bound (z+1)/(z+2), for the zooming dimension z. "
        "A grey dash marks (d+1)/(d+2), the rate of a uniform grid, for "
        f"the covering dimension d. Below is each exponent minus {theory}; there, points "
        f"of equal z are moved apart.{visited}{scope}{doubt} {' '.join(divided(fits))}".strip(),
        "regret": f"Mean regret{band}.{dotted}{scope}{doubt}",
        "slopes": "The slope of log regret from episode K/2 to K. It oscillates as cells "
        f"are halved, and the fit allows for that wave.{level}{doubt}",
        "cells": "Cells that can be played, over all stages. An adaptive partition grows as "
        "K^(z/(z+2)), which gives a second estimate of z.",
        "ratio": f"Mean regret over that of the first agent listed{band}. Where two lines cross, "
        "the order of those agents depends on K.",
        "reward": f"Mean reward per episode{band}. Each point averages the last sixth or so of the "
        "episodes before it.",
        "summary": "Each setting's mean regret over that of the best on the problem. The first "
        "column is the geometric mean over all problems.",
        "ranking": "Each agent's mean, best first, with a tick for each seed. A tick far from the "
        "rest is a seed on which the agent failed to learn.",
        "importance": "Each parameter's share of the variation in log regret, with 95% intervals.",
        "parameters": "Regret against each parameter that varies, with 95% intervals. For an "
        "agent's parameter it is the relative regret over all problems, with the other parameters "
        "at their best. For a problem's, all else is fixed, and a power is given where one fits.",
        "heat": "Mean final regret over the two parameters that vary.",
        "recorded": "The mean over seeds, in a band from the lowest seed to the highest. A "
        f"dotted line is the fitted power, over the episodes that it was fitted to.{scope}",
        "partitions": _partitions(partitions[:MOST_PARTITIONS]),
        "tuning": "Each trial's value against each parameter, and in the order tried. Trials that "
        "were pruned or failed have no value, and are marked above the panels.",
    }


def _partitions(partitions: Sequence[Partition]) -> str:
    after = " or ".join(dict.fromkeys(budget(partition.episodes) for partition in partitions))
    only = f" ({partitions[0].title})" if len(partitions) == 1 else ""
    sentences = [
        f"The cells that the first stage can play in one run, after {after} episodes{only}."
    ]
    shapes = dict.fromkeys(partition.shape for partition in partitions)
    if list(shapes) != ["boxes"]:
        sentences += [_SHAPES[shape] for shape in shapes]
    if sliced := [partition for partition in partitions if partition.sliced]:
        known = {partition.gap is not None for partition in sliced}
        actions = {True: "at their best", False: "at 0.5 where the gap is unknown"}
        held = ", or ".join(text for case, text in actions.items() if case in known)
        sentences.append(f"A slice holds the other states at 0.5 and the other actions {held}.")
        if any(partition.shape != "boxes" for partition in sliced):
            sentences.append("It shows the balls that meet it; their centres may lie off it.")
    return " ".join(sentences)

"""The answers as rows of plain values, for CSV files and data frames."""

from collections.abc import Iterable, Sequence

import pandas as pd

from analysis.answers.importance import Effect
from analysis.answers.ranking import Contest
from analysis.answers.scaling import Scaling
from analysis.answers.settings import Setting


def _frame(rows: Iterable[Sequence[object]], columns: str, numbers: str) -> pd.DataFrame:
    """In the columns named by `numbers`, an unknown value is NaN even if all are unknown."""
    frame = pd.DataFrame(list(rows), columns=columns.split())
    return frame.astype(dict.fromkeys(numbers.split(), float))


def summary_frame(settings: Sequence[Setting]) -> pd.DataFrame:
    """Return a row for each agent setting."""
    rows = (
        (
            *(s.name, s.relative, s.low, s.high, s.worst, s.wins, len(s.standings)),
            *(s.outcome, s.seeds_needed, "; ".join(s.marks)),
        )
        for s in settings
    )
    columns = "agent relative low high worst wins problems outcome seeds_needed marks"
    return _frame(rows, columns, "relative low high worst seeds_needed")


def ranking_frame(contests: Sequence[Contest]) -> pd.DataFrame:
    """Return a row for each agent on each problem."""
    rows = (
        (
            *(s.fit.problem_name, s.fit.compared_at, s.rank, s.fit.agent_name, contest.measure),
            *(s.mean, *s.interval, s.ratio, s.outcome, s.seeds_needed),
        )
        for contest in contests
        for s in contest.standings
    )
    columns = "problem episodes rank agent measure mean low high ratio outcome seeds_needed"
    return _frame(rows, columns, "low high ratio seeds_needed")


def importance_frame(effects: Sequence[Effect]) -> pd.DataFrame:
    """Return a row for each parameter of each agent and search."""
    return _frame(effects, " ".join(Effect._fields), "importance low high")


def scaling_frame(scalings: Sequence[Scaling]) -> pd.DataFrame:
    """Return a row for each parameter and setting of the others."""
    rows = (
        (
            *(each.problem, each.agent, each.parameter, *each.found),
            *(each.fits[0].config.episodes, len(each.values), each.values[0], each.values[-1]),
        )
        for each in scalings
    )
    columns = "problem agent parameter power low high fits episodes points smallest largest"
    return _frame(rows, columns, "power low high")

"""What `sweeps.run` and `sweeps.analyze` return."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console

import analysis
from analysis.answers import Answers
from analysis.answers.scaling import scalings_of
from analysis.report import inline, records
from analysis.report.terminal import print_answers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweeps.store import Failure


@dataclass(frozen=True, repr=False)
class Results:
    """What was found in a folder or a file. Printed, it is the screen that `adaq run` shows.

    Attributes:
        folder: Where the runs are stored; for several folders or a file, where the report is.
        fits: One for each problem, agent and budget.
        report: The HTML report, or None if it could not be written there.
        failed: The runs that failed in this call of `run`.
        unread: A sentence on each file that is missing or unreadable, and so not in the fits.
    """

    folder: Path
    fits: tuple[analysis.Fit, ...]
    report: Path | None
    figures: tuple[Path, ...]
    failed: tuple[Failure, ...] = ()
    _partitions: tuple[analysis.Partition, ...] = field(default=(), compare=False)
    _studies: tuple[analysis.Study, ...] = field(default=(), compare=False)
    unread: tuple[str, ...] = ()
    _reported: Answers | None = field(default=None, compare=False)

    @cached_property
    def _answers(self) -> Answers:
        """The report has worked most of them out already."""
        return self._reported or Answers(self.fits, self._studies)

    def to_json(self) -> list[dict[str, Any]]:
        """The list that `adaq analyze --json` prints."""
        return [fit.to_json() for fit in self.fits]

    def table(self) -> pd.DataFrame:
        """The same as a table, with a row for each fit and short names for problem and agent."""
        return pd.DataFrame(
            row | {"problem": row.pop("problem_name"), "agent": row.pop("agent_name")}
            for row in self.to_json()
        )

    def summary(self) -> pd.DataFrame:
        """Which setting is best: a row for each agent setting, best first.

        `relative` is the geometric mean, over problems, of its regret over the best one's, with the
        95% interval from `low` to `high`. `worst` is the largest such ratio, and `wins` counts
        first places. Settings that are not ranked on every problem come last.
        """
        return records.summary_frame(self._answers.settings)

    def importance(self) -> pd.DataFrame:
        """Which parameter matters: `importance` sums to 1 for each kind of `agent` and `study`."""
        return records.importance_frame(self._answers.effects)

    def scaling(self, name: str) -> pd.DataFrame:
        """The `power` a in regret ∝ name^a, with a row for each setting of the other parameters.

        `fits` says whether the points lie on a line. If not, `power` is only their average slope.
        """
        return records.scaling_frame(scalings_of(self.fits, name))

    def plot(
        self,
        name: str | None = None,
        where: str | None = None,
        log: bool = True,
        theory: bool = True,
    ) -> Figure:
        """Draw a figure of the report, such as "regret", to restyle. By default, the first.

        `where` chooses the configurations, as in `sweeps.analyze`. `log=False` gives linear axes,
        and `theory=False` leaves the theory's dotted lines off the curves.
        """
        return inline.plot(name, self._answers, self._partitions, where, log, theory)

    def _repr_html_(self) -> str:
        return inline.inline_html(self._answers)

    def __repr__(self) -> str:
        text = StringIO()
        print_answers(self._answers, Console(file=text, width=120, force_jupyter=False))
        return text.getvalue()

"""What `sweeps.run` and `sweeps.analyze` return."""

from __future__ import annotations

from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console

import analysis
from analysis.report import inline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweeps.store import Failure


@dataclass(frozen=True, repr=False)
class Results:
    """The fitted exponents of a folder or a file. Printed, it is the table that `adaq run` shows.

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

    def to_json(self) -> list[dict[str, Any]]:
        """The list that `adaq analyze --json` prints."""
        return [fit.to_json() for fit in self.fits]

    def table(self) -> pd.DataFrame:
        """The same as a table, with a row for each fit and short names for problem and agent."""
        return pd.DataFrame(
            row | {"problem": row.pop("problem_name"), "agent": row.pop("agent_name")}
            for row in self.to_json()
        )

    def plot(self, name: str | None = None) -> Figure:
        """Draw a figure of the report, such as "regret", to restyle. By default, the first."""
        return inline.plot(name, self.fits, self._partitions, self._studies)

    def _repr_html_(self) -> str:
        return inline.inline_html(self.fits)

    def __repr__(self) -> str:
        text = StringIO()
        analysis.print_table(self.fits, Console(file=text, width=120, force_jupyter=False))
        return text.getvalue()

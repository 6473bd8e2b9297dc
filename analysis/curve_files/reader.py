"""From a file to cumulative regret by seed and episode, for each group of curves."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from adaq.errors import InputError
from analysis.curve_files import totals
from analysis.curve_files.columns import Wanted, is_statistic, says_measure
from analysis.curve_files.layouts import Layout, find_layout, runs_across
from analysis.curve_files.numbers import Decimal
from analysis.curve_files.sheets import read_runs
from analysis.curve_files.tables import Table, of_seeds, read_table

_WARNING = "Warning: "


@dataclass(frozen=True)
class CurveGroup:
    """The curves of one agent or setting.

    `labels` holds the values of the columns that set it apart from the file's other groups.
    `curves` has `seed`, `episode` (from 1) and cumulative `regret`, sorted in that order.
    """

    labels: dict[str, str]
    curves: pd.DataFrame

    @property
    def name(self) -> str:
        """The labels in one line, or the empty text if there are none."""
        return self.named(self.labels)

    def named(self, columns: Iterable[str]) -> str:
        """Some of the labels in one line."""
        return ", ".join(f"{column}={self.labels[column]}" for column in columns)


@dataclass(frozen=True)
class CurveFile:
    """A file's groups of curves, and sentences on what was decided or skipped in reading it."""

    groups: list[CurveGroup]
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """The notes which say that the curves may not be regret at all."""
        return [note for note in self.notes if note.startswith(_WARNING)]


def read_curve_file(
    path: str | os.PathLike[str],
    *,
    seed_column: str | None = None,
    episode_column: str | None = None,
    regret_column: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    group_columns: Sequence[str] | None = None,
    decimal: Decimal | None = None,
    episodes_across: bool | None = None,
    optimal_value: float | None = None,
) -> CurveFile:
    """Read a CSV, Parquet or .npy file of regret curves, which may hold several agents.

    What is left as None is found from the file where the file makes it clear. Where it does not,
    `InputError` names the row and the option to give. Columns go by name or by number, from 1.
    `group_columns=["none"]` pools all seeds whatever the other columns hold. `episodes_across`
    says that each row is a curve. With `optimal_value`, the best expected reward of one episode,
    the file holds rewards.
    """
    if decimal not in (None, "point", "comma"):
        raise InputError(f"--decimal must be point or comma, got {decimal!r}")
    if optimal_value is not None and not (
        isinstance(optimal_value, Real) and math.isfinite(optimal_value)
    ):
        raise InputError(f"--optimal-value must be a finite number, got {optimal_value!r}")
    regrets, apart = (
        [x] if isinstance(x, str) else x or () for x in (regret_column, group_columns)
    )
    wanted = Wanted(
        seed_column,
        episode_column,
        regrets,
        apart,
        cumulative,
        decimal,
        episodes_across,
        optimal_value,
    )
    try:
        with np.errstate(all="ignore"):  # Sums that overflow are refused at the end.
            return _read(Path(path), wanted)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def read_curves(
    path: str | os.PathLike[str],
    *,
    seed_column: str | None = None,
    episode_column: str | None = None,
    regret_column: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    group_columns: Sequence[str] | None = None,
    decimal: Decimal | None = None,
    episodes_across: bool | None = None,
    optimal_value: float | None = None,
) -> pd.DataFrame:
    """Read one agent's curves as `seed`, `episode` and cumulative `regret`.

    The arguments are those of `read_curve_file`, whose notes are in the result's `attrs["notes"]`.
    """
    file = read_curve_file(
        path,
        seed_column=seed_column,
        episode_column=episode_column,
        regret_column=regret_column,
        cumulative=cumulative,
        group_columns=group_columns,
        decimal=decimal,
        episodes_across=episodes_across,
        optimal_value=optimal_value,
    )
    if len(file.groups) > 1:
        first, second = file.groups[:2]
        raise InputError(
            f"{os.fspath(path)}: holds {len(file.groups)} groups of curves, such as {first.name} "
            f"and {second.name}. Read them with read_curve_file"
        )
    file.groups[0].curves.attrs["notes"] = file.notes
    return file.groups[0].curves


def _read(path: Path, wanted: Wanted) -> CurveFile:
    notes: list[str] = []
    table = read_table(path, wanted, notes)
    if not isinstance(table, Table):
        across = runs_across(table, is_array=True) if wanted.across is None else wanted.across
        notes.append(f"Each {'row' if across else 'column'} of the array was taken for a seed.")
        table, wanted = of_seeds(table if across else table.T), replace(wanted, across=False)
    layout = find_layout(table, wanted)
    runs = read_runs(table, layout, wanted, notes)
    names = [table.names[i] for i in layout.regrets]
    source = repr(names[0]) + f" to {names[-1]!r}" * (len(names) > 1)
    said = {says_measure(name) for name in names}
    if wanted.optimal is not None and "regret" in said:
        raise InputError(f"--optimal-value is for rewards, but {source} is named as regret")
    cumulative = wanted.cumulative
    if cumulative is None:
        cumulative = totals.is_cumulative(runs, names, wanted.optimal)
        if layout.guessed and not all(totals.is_sum(abs(run.values)) for run in runs):
            raise InputError(
                f"no column is named as {wanted.measure}. If {source} are each an agent's, pass "
                "--cumulative or --per-episode. If not, name the column with --regret-column"
            )
    if cumulative and wanted.optimal is None:
        totals.note_collapse(runs, notes)
    found, like_reward = [], "reward" in said
    runs = totals.from_episode_one(runs, cumulative, notes)
    for labels, part in groupby(runs, lambda run: run.group):
        seeds = list(part)
        regrets = [totals.regret_of(run, cumulative, wanted.optimal, notes) for run in seeds]
        like_reward |= "regret" not in said and all(map(totals.grows_faster, seeds, regrets))
        curves = {
            "seed": np.repeat([int(run.seed) for run in seeds], list(map(len, regrets))),
            "episode": np.concatenate([run.episodes for run in seeds]),
            "regret": np.concatenate(regrets),
        }
        found.append(CurveGroup(dict(labels), pd.DataFrame(curves, copy=False)))

    if spreads := [repr(name) for name in table.names if layout.guessed and is_statistic(name)]:
        notes.append(
            f"Left out as spreads: {', '.join(spreads)}. --regret-column reads any column."
        )
    if wanted.optimal is not None:
        notes.append(f"An episode's regret is {wanted.optimal:.12g} less its reward.")
    elif like_reward or layout.guessed:
        doubt = "looks like reward" if like_reward else "is not named as regret"
        notes.append(
            f"{_WARNING}what was read from {source} {doubt}, but was fitted as regret. If it "
            "is reward, the exponent means nothing: give the best expected reward of one episode "
            "with --optimal-value."
        )
    kind = "cumulative" if cumulative else "per-episode"
    summary = f"Read {source} as {kind} {wanted.measure} {_describe(layout, table.names)}."
    return CurveFile(found, [summary, *dict.fromkeys(notes)])


def _describe(layout: Layout, names: list[str]) -> str:
    """Say where the episodes and the seeds were found."""
    if layout.across:
        return "at the episodes in those names, one row a curve"
    against = "episodes 1, 2, 3 and so on"
    if layout.episode is not None:
        against = repr(names[layout.episode] or f"column {layout.episode + 1}")
    if layout.seed is not None:
        return f"against {against}, with seeds in {names[layout.seed]!r}"
    return f"against {against}, {'one column a curve' if layout.regrets[1:] else 'as one seed'}"

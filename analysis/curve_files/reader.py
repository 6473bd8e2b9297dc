"""From a file to cumulative regret by seed and episode, for each group of curves."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from adaq.errors import InputError
from analysis.curve_files import groups, totals
from analysis.curve_files.columns import Wanted, is_default_header, says_measure
from analysis.curve_files.layouts import find_layout
from analysis.curve_files.numbers import Decimal
from analysis.curve_files.sheets import Sheet, from_array, from_table
from analysis.curve_files.tables import Table, read_table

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
        return ", ".join(f"{column}={value}" for column, value in self.labels.items())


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
    rewards = optimal_value is not None
    if rewards and not (isinstance(optimal_value, Real) and math.isfinite(optimal_value)):
        raise InputError(f"--optimal-value must be a finite number, got {optimal_value!r}")
    regrets, apart = (
        [x] if isinstance(x, str) else x or () for x in (regret_column, group_columns)
    )
    wanted = Wanted(
        seed_column, episode_column, regrets, apart, cumulative, episodes_across, rewards
    )
    notes: list[str] = []
    try:
        with np.errstate(all="ignore"):  # Sums that overflow are refused at the end.
            runs, labels, sheet = _runs(_sheet(Path(path), wanted, decimal, notes), wanted, notes)
            return _regret(runs, labels, sheet, wanted, optimal_value, notes)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def read_curves(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read one agent's curves as `seed`, `episode` and cumulative `regret`.

    The options are those of `read_curve_file`, whose notes are in the result's `attrs["notes"]`.
    """
    file = read_curve_file(path, **options)
    if len(file.groups) > 1:
        first, second = file.groups[:2]
        raise InputError(
            f"{os.fspath(path)}: holds {len(file.groups)} groups of curves, such as {first.name} "
            f"and {second.name}. Read them with read_curve_file"
        )
    file.groups[0].curves.attrs["notes"] = file.notes
    return file.groups[0].curves


def _sheet(path: Path, wanted: Wanted, decimal: Decimal | None, notes: list[str]) -> Sheet:
    table = read_table(path, wanted, notes)
    pa.default_memory_pool().release_unused()
    if not isinstance(table, Table):
        return from_array(table, wanted, notes)
    given = {wanted.seed, wanted.episode, *wanted.regret} - {None}
    if is_default_header(table.names) and "0" not in given and not given <= set(table.names):
        notes.append("The columns are counted from 1, not by the header's 0, 1, 2.")
        table = replace(
            table, names=[str(i + 1) for i in range(len(table.names))], has_header=False
        )
    layout = find_layout(table, wanted, notes)
    return from_table(table, layout, wanted, decimal, notes)


def _runs(
    sheet: Sheet, wanted: Wanted, notes: list[str]
) -> tuple[list[totals.Run], dict[int, dict[str, str]], Sheet]:
    """Cut the values into curves. Return those, each group's labels, and the emptied sheet."""
    pa.default_memory_pool().release_unused()
    rows, others = sheet.rows, sheet.labels
    chosen = list(others)
    if not wanted.groups:
        chosen = groups.find_groups(rows, others, sheet.certain, sheet.has_seeds)
        if varying := [repr(name) for name in chosen if others[name].nunique() > 1]:
            apart = ", ".join(varying)
            notes.append(f"Curves are kept apart by {apart}. --group-column chooses otherwise.")
    group = groups.combined(len(rows), [others[name] for name in chosen])
    curve = groups.combined(len(rows), [group, rows["seed"]])
    rows = groups.in_order(rows.assign(curve=curve), sheet.has_seeds, notes)
    curve, seed = rows["curve"].to_numpy(), rows["seed"].to_numpy()
    arrays = [rows[name].to_numpy() for name in ("episode", "regret", "row")]
    runs, labels = [], {}
    for start, stop in pairwise(
        np.searchsorted(curve, np.arange(curve[-1] + 2, dtype=curve.dtype))
    ):
        place = rows.index[start]
        runs.append(totals.Run(group[place], seed[start], *(a[start:stop] for a in arrays)))
        if group[place] not in labels:
            labels[group[place]] = {name: str(others[name][place]) for name in chosen}
    return runs, labels, replace(sheet, rows=pd.DataFrame(), labels={})


def _regret(
    runs: list[totals.Run],
    labels: dict[int, dict[str, str]],
    sheet: Sheet,
    wanted: Wanted,
    optimal: float | None,
    notes: list[str],
) -> CurveFile:
    said = {says_measure(name) for name in sheet.names}
    if wanted.rewards and "regret" in said:
        raise InputError(f"--optimal-value is for rewards, but {sheet.source} is named as regret")
    cumulative = wanted.cumulative
    if cumulative is None:
        cumulative = totals.is_cumulative(runs, sheet.names, optimal)
        if sheet.guessed and not wanted.rewards and not all(totals.is_sum(r.values) for r in runs):
            raise InputError(
                f"no column is named as regret. If {sheet.source} each hold an agent's regret, "
                "pass --cumulative or --per-episode. If not, name the column with --regret-column"
            )
    if cumulative and optimal is None:
        totals.note_collapse(runs, notes)
    found, like_reward = [], "reward" in said
    for number, part in groupby(
        totals.from_episode_one(runs, cumulative, notes), lambda r: r.group
    ):
        seeds = list(part)
        regrets = [totals.regret_of(run, cumulative, optimal, notes) for run in seeds]
        like_reward |= "regret" not in said and all(map(totals.grows_faster, seeds, regrets))
        curves = {
            "seed": np.repeat([int(run.seed) for run in seeds], list(map(len, regrets))),
            "episode": np.concatenate([run.episodes for run in seeds]),
            "regret": np.concatenate(regrets),
        }
        found.append(CurveGroup(labels[number], pd.DataFrame(curves, copy=False)))

    if optimal is not None:
        notes.append(f"An episode's regret is {optimal:.12g} less its reward, in every curve.")
    elif like_reward or sheet.guessed:
        doubt = "looks like reward" if like_reward else "is not named as regret"
        notes.append(
            f"{_WARNING}what was read from {sheet.source} {doubt}, but was fitted as regret. If it "
            "is reward, the exponent means nothing: give the best expected reward of one episode "
            "with --optimal-value."
        )
    kind = "cumulative" if cumulative else "per-episode"
    summary = f"Read {sheet.source} as {kind} {wanted.measure} {sheet.how}."
    return CurveFile(found, [summary, *dict.fromkeys(notes)])

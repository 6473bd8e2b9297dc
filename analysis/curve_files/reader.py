"""Read a file of curves as cumulative regret, by group, seed and episode."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.curve_files import totals
from analysis.curve_files.groups import split_rows
from analysis.curve_files.layouts import Layout, find_layout
from analysis.curve_files.names import REWARD, Options, is_named, listed
from analysis.curve_files.numbers import Decimal, read_numbers, settle
from analysis.curve_files.tables import Table, check_size, data_rows, note_skipped, read_table

_WARNING = "Warning: "
Labels = tuple[tuple[str, str], ...]  # the column and the value of each label


@dataclass(frozen=True)
class CurveGroup:
    """The curves of one agent or setting.

    `labels` holds the values of the columns that identify the group, such as its agent.
    `curves` has `seed`, `episode` (from 1) and cumulative `regret`, sorted in that order.
    """

    labels: dict[str, str]
    curves: pd.DataFrame

    @property
    def name(self) -> str:
        """All the labels as one line of text, which is empty if there are none."""
        return self.named(self.labels)

    def named(self, columns: Iterable[str]) -> str:
        """Return the labels of these columns as one line of text."""
        return ", ".join(f"{column}={self.labels[column]}" for column in columns)


@dataclass(frozen=True)
class CurveFile:
    """A file's groups of curves, notes on how it was read, and the labels that name problems."""

    groups: list[CurveGroup]
    notes: list[str]
    problem_columns: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The notes that say the curves may not be regret."""
        return [note for note in self.notes if note.startswith(_WARNING)]


def read_curve_file(
    path: str | os.PathLike[str],
    *,
    seed_column: str | None = None,
    episode_column: str | None = None,
    regret_column: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    group_columns: Sequence[str] | None = None,
    problem_columns: Sequence[str] | None = None,
    decimal: Decimal | None = None,
    episodes_across: bool | None = None,
    optimal_value: float | None = None,
) -> CurveFile:
    """Read a CSV, Parquet or .npy file of regret curves, which may hold several agents.

    The arguments are those of `sweeps.analyze`. Give a column by name, or by number from 1. If the
    file can be read in more than one way, the `InputError` names the option that settles it.
    """
    if decimal not in (None, "point", "comma"):
        raise InputError(f"--decimal must be point or comma, got {decimal!r}")
    if optimal_value is not None and not (
        isinstance(optimal_value, Real) and math.isfinite(optimal_value)
    ):
        raise InputError(f"--optimal-value must be a finite number, got {optimal_value!r}")
    given: dict[str, str | Sequence[str] | None]
    given = {"seed": seed_column, "episode": episode_column, "regret": regret_column}
    given |= {"group": group_columns, "problem": problem_columns}
    columns = {role: [x] if isinstance(x, str) else x or [] for role, x in given.items()}
    options = Options(columns, cumulative, episodes_across, optimal_value)
    try:
        with np.errstate(all="ignore"):  # A sum that overflows is refused later.
            return _read(read_table(Path(path), options), options, decimal)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _read(table: Table, options: Options, decimal: Decimal | None) -> CurveFile:
    notes: list[str] = []
    layout = find_layout(table, options)
    check_size(values=len(layout.regrets) * len(table.rows))
    numeric = [i for i in (layout.episode, *layout.regrets) if i is not None]
    table = data_rows(table, numeric, layout.seed, notes)
    rows, names = table.rows.to_numpy(), [table.names[i] for i in layout.regrets]
    values, episodes = _numbers(table, layout, decimal)
    note_skipped(rows[np.isnan(values).any(axis=0)], "a value is missing", notes)

    label_names, problems, curves = split_rows(table, layout, options)
    agent_label = "column" if "agent" in label_names else "agent"
    several_agents = len({agent for agent, _ in layout.curves}) > 1
    stride = max((seed for _, seed in layout.curves), default=0) + 1
    groups: dict[Labels, list[totals.Run]] = {}
    for (*cells, seed), at in curves.items():
        labels = tuple(zip(label_names, cells, strict=True))
        if layout.across:
            flat = np.tile(episodes, len(at)), values[:, at].T.ravel(), rows[at].repeat(len(values))
            groups.setdefault(labels, []).extend(totals.make_run(int(seed), *flat))
        for i, (agent, own) in enumerate(layout.curves):
            group = (*labels, (agent_label, agent or names[i])) if several_agents else labels
            run = totals.make_run(int(seed) * stride + own, episodes[at], values[i, at], rows[at])
            groups.setdefault(group, []).extend(run)
    notes += [f"Skipped {dict(group)}: it has no numbers." for group in groups if not groups[group]]
    if not (runs := [run for group in groups.values() for run in group]):
        raise InputError("the file has no numbers where the regret should be")

    if options.optimal is not None and any("regret" in name.lower() for name in names):
        raise InputError(f"--optimal-value is for rewards, but {listed(names)} is named as regret")
    if options.cumulative is None:
        options = options._replace(cumulative=totals.is_cumulative(runs, names, options.optimal))
    # Episode 0 is only the origin if every sum is zero there. Otherwise counting starts at 0.
    from_zero = any(r.episodes[0] == 0 and (r.values[0] or not options.cumulative) for r in runs)
    frames = {g: totals.to_frame(r, from_zero, options, notes) for g, r in groups.items() if r}
    unnamed = several_agents and not options.columns["regret"] and "regret" not in names[0].lower()
    if options.optimal is None and (unnamed or is_named(names[0], f".*{REWARD}.*")):
        notes.append(
            f"{_WARNING}{listed(names)} will be fitted as regret, though not named so. For "
            "rewards, pass --optimal-value. To choose the columns, pass --regret-column."
        )
    roles = {"episodes": layout.episode, "seeds": layout.seed}
    where = "".join(f", {r} from {table.names[i]!r}" for r, i in roles.items() if i is not None)
    kind = "cumulative" if options.cumulative else "per-episode"
    measure = "regret" if options.optimal is None else "reward"
    notes.insert(0, f"Read {listed(names)} as {kind} {measure}{where}.")
    found = [CurveGroup(dict(group), frame) for group, frame in frames.items()]
    return CurveFile(found, list(dict.fromkeys(notes)), problems)


def _numbers(table: Table, layout: Layout, decimal: Decimal | None) -> tuple[Floats, Floats]:
    """Return the values, with a row for each regret column, and the episodes."""
    values = table.cells(*layout.regrets)
    counted: pd.Series = pd.Series(layout.across or np.arange(1, len(table.rows) + 1))
    episodes = counted if layout.episode is None else table.cells(layout.episode)
    texts = (cells for cells in (values, episodes) if not pd.api.types.is_numeric_dtype(cells))
    commas = table.delimiter == ";" or any(t.str.contains(",", regex=False).any() for t in texts)
    marks: list[Decimal] = [decimal] if decimal else ["point", "comma"] if commas else ["point"]
    y, x = read_numbers(values, marks, whole=False), read_numbers(episodes, marks, whole=True)
    return settle(values, y, x).reshape(-1, len(table.rows)), settle(episodes, x, y)

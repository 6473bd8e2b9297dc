"""From any layout to runs: the values of one seed of one group, by episode."""

import numpy as np
import pandas as pd

from adaq.errors import InputError
from analysis.curve_files import columns, groups
from analysis.curve_files.columns import Wanted, is_named, key
from analysis.curve_files.layouts import Layout
from analysis.curve_files.numbers import Column, read_numbers
from analysis.curve_files.tables import SAMPLE_ROWS, Table, check_size, note_skipped
from analysis.curve_files.totals import Run

_SUMMARIES = {"mean", "average", "avg", "median", "std", "sd", "se", "sum", "min", "max", "all"}
_SUMMARIES |= {"total", "totals", "subtotal", "grandtotal"}


def read_runs(table: Table, layout: Layout, wanted: Wanted, notes: list[str]) -> list[Run]:
    """Read the values as columns by rows, and give each its seed, its episode and its group."""
    check_size(values=len(layout.regrets) * len(table.rows))
    table = _data_rows(table, layout, notes)
    names = [table.names[i] for i in layout.regrets]
    numbers = [Column(table.cells(*layout.regrets), names)]
    if layout.episode is not None:
        numbers.append(Column(table.cells(layout.episode), [table.names[layout.episode]], True))
    values, *episodes = read_numbers(numbers, wanted.decimal, table.delimiter)
    values = values.reshape(len(names), -1)
    episode = episodes[0] if episodes else np.arange(1, len(table.rows) + 1)
    others = _other_columns(table, layout, wanted)
    seed: groups.Codes = np.zeros(len(table.rows), np.int64)
    if layout.seed is not None:
        seed = groups.seed_numbers(table.cells(layout.seed), table.names[layout.seed])
    agents: list[str] = []
    certain = []  # the labels that surely set groups apart
    if layout.across:
        episode = np.array(layout.across)[:, None]
        if layout.seed is None:  # Rows are seeds of one group only if all their labels agree.
            group = pd.Series(groups.combined(len(seed), list(others.values())))
            seed, certain = group.groupby(group).cumcount().to_numpy(), list(others)
    elif len(names) > 1:
        empty = np.flatnonzero(np.isnan(values).all(axis=1))
        notes.extend(f"Skipped column {names[i]!r}: it holds no numbers." for i in empty[:5])
        agents, own = _agents_and_seeds(names, wanted.pooled)
        seed = groups.combined(len(seed), [seed]) * (own.max() + 1) + own if own.any() else seed

    # One row for each value. Its index is its place in `values`, so it finds its labels by that.
    parts = {"regret": values, "seed": seed, "episode": episode, "row": table.rows.to_numpy()}
    flat = {name: np.broadcast_to(part, values.shape).ravel() for name, part in parts.items()}
    rows = _without_missing(pd.DataFrame(flat, copy=False), len(names) > 1, notes)
    column, row = np.divmod(rows.index if others or agents else 0, len(table.rows))
    labels = {name: pd.Series(cells.array.take(row)) for name, cells in others.items()}
    if agents:
        certain = [name := "column" if "agent" in labels else "agent"]
        labels[name] = pd.Series(pd.Categorical(agents, list(dict.fromkeys(agents))).take(column))
    has_seeds = layout.seed is not None or bool(seed.any())
    rows = rows.reset_index(drop=True)
    if not wanted.groups:
        labels = {n: labels[n] for n in groups.find_groups(rows, labels, certain, has_seeds)}
        if apart := ", ".join(repr(name) for name in labels if labels[name].nunique() > 1):
            notes.append(f"Curves are kept apart by {apart}. --group-column chooses otherwise.")
    return groups.cut_into_runs(rows, labels, has_seeds, notes)


def _without_missing(rows: pd.DataFrame, wide: bool, notes: list[str]) -> pd.DataFrame:
    if (missing := rows["regret"].isna()).all():
        raise InputError("the file holds no numbers where the regret should be")
    if missing.any():
        note_skipped(
            rows["row"][missing], "only its missing values" if wide else "no regret", notes
        )
        rows = rows[~missing]
    if (lost := rows["episode"].isna()).any():
        raise InputError(f"row {rows['row'][lost].iloc[0]}: a regret has no episode")
    return rows.assign(episode=rows["episode"].astype("int64"))


def _agents_and_seeds(names: list[str], pooled: bool) -> tuple[list[str], groups.Codes]:
    """Return each column's agent, unless all are one agent's, and each column's seed."""
    curves = [columns.curve_of(name) for name in names]
    if len(set(curves)) < len(curves):
        raise InputError(f"two columns of regret are named alike. {columns.listed(names)}")
    if pooled or _are_seeds(names):
        return [], np.arange(len(names))[:, None]
    return [c.agent or "(unnamed)" for c in curves], np.array([[c.seed or 0] for c in curves])


def _are_seeds(names: list[str]) -> bool:
    """Tell whether curves of these names have one agent, or are merely counted off."""
    agents = [columns.curve_of(name).agent for name in names]
    counted = any(agents == [str(i + first) for i in range(len(agents))] for first in (0, 1))
    return counted or len(set(agents)) == 1


def _data_rows(table: Table, layout: Layout, notes: list[str]) -> Table:
    """Leave out repeated headers, lines of words, and totals or means."""
    skip = np.zeros(len(table.rows), bool)
    if table.delimiter is not None:
        numbers = [i for i in (layout.episode, *layout.regrets) if i is not None]
        header = [key(name) for name in table.names]
        if table.has_header:
            skip = table.where(list(enumerate(table.names)))
        wordy = ~table.cells(numbers[0]).str.fullmatch(r"-?[\d.,]+([eE][-+]?\d+)?").to_numpy(bool)
        for place, words in table.texts(np.flatnonzero(wordy)):
            keys = [key(word) for word in words]
            if set(keys) >= set(header) - {""} and keys != header:
                row = table.rows[place]
                raise InputError(f"row {row}: the header is repeated with its columns reordered")
            summary = not _SUMMARIES.isdisjoint(keys) and not keys[numbers[0]].isdigit()
            remark = sum(map(bool, words)) == 1 and any(" " in word for word in words)
            digits = any(letter.isdigit() for i in numbers for letter in words[i])
            skip[place] |= keys == header or summary or remark or not digits
        # A footer may hold numbers too. An agent that is called "mean" has more than one row.
        for place, words in table.texts(np.arange(len(skip))[-len(_SUMMARIES) :]):
            first = next((i for i, word in enumerate(words) if word), 0)
            if key(words[first]) in _SUMMARIES:
                skip[place] |= table.where([(first, words[first])]).sum() == 1
    if layout.seed is not None:
        seeds = table.cells(layout.seed)
        summaries = seeds.isin([s for s in seeds.unique() if key(str(s)) in _SUMMARIES]).to_numpy()
        if not (skip | summaries).all():
            skip |= summaries
    note_skipped(table.rows[skip], "a heading, a remark or a summary", notes)
    if skip.all():
        raise InputError("there are no rows of numbers below the header")
    return table.only(~skip)


def _other_columns(table: Table, layout: Layout, wanted: Wanted) -> dict[str, pd.Series]:
    """Return the columns that may tell groups apart, as labels."""
    if wanted.pooled:
        return {}
    taken = {layout.seed, layout.episode, *layout.regrets}
    asked = [columns.find_column(table.names, name, "--group-column") for name in wanted.groups]
    if taken.intersection(asked):
        raise InputError("--group-column cannot be the seed, the episode or the regret")
    others: dict[str, pd.Series] = {}
    for i in dict.fromkeys(asked or (i for i in range(len(table.names)) if i not in taken)):
        name = table.names[i] if table.names[i] not in ("", *others) else f"column {i + 1}"
        is_label, some = is_named(name, columns.LABEL), table.cells(i).iloc[:SAMPLE_ROWS]
        if not asked and not layout.across and some.nunique() > max(len(some) // 2, 1):
            continue  # a measurement or a row number
        if not asked and not is_label:
            if is_named(name, columns.MEASUREMENT) or columns.matches([name], columns.SEED):
                continue
            if layout.across and _are_seeds([str(cell) for cell in some]):
                continue
        labels = groups.as_labels(table.cells(i))
        if asked or (labels != "").any():
            others[name] = groups.filled_down(labels, name) if is_label else labels
    return others

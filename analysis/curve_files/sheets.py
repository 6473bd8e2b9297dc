"""From any layout to one list of values, each with its seed, its episode and its labels."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from adaq.errors import InputError
from analysis.curve_files import columns, groups
from analysis.curve_files.columns import Wanted, key
from analysis.curve_files.layouts import SAMPLE_ROWS, Layout, runs_across, settled
from analysis.curve_files.numbers import Decimal, Numbers, likely_mark
from analysis.curve_files.tables import Table, check_size, note_skipped
from analysis.fitting.intervals import Floats

_SUMMARIES = {"mean", "average", "avg", "median", "std", "sd", "se", "sum", "min", "max", "all"}
_SUMMARIES |= {"total", "totals", "subtotal", "grandtotal"}


@dataclass(frozen=True)
class Sheet:
    """Every value in a file.

    Attributes:
        rows: `seed`, `episode`, `regret` (the value as written) and the file's `row`.
        names: The names of the columns that hold the values, where they say anything of them.
        source: What was read, and `how`, for the sentence that sums up the reading.
        labels: What may tell groups apart, lined up with `rows`. Those in `certain` do.
        guessed: As in `Layout`.
    """

    rows: pd.DataFrame
    names: list[str]
    source: str
    how: str
    has_seeds: bool = True
    labels: dict[str, pd.Series] = field(default_factory=dict)
    certain: list[str] = field(default_factory=list)
    guessed: bool = False


def from_array(array: Floats, wanted: Wanted, notes: list[str]) -> Sheet:
    """Read an array of seeds by episodes, or of episodes by seeds."""
    if wanted.seed or wanted.episode or wanted.regret or wanted.groups:
        raise InputError("an array has no named columns, so leave out the options that name them")
    across = runs_across(array, usually=True) if wanted.across is None else wanted.across
    row, column = np.ogrid[: array.shape[0], : array.shape[1]]
    seed, episode = (row, column) if across else (column, row)
    rows = _listed(array, seed, episode + 1, row + 1, notes)
    how = f"with a {'row' if across else 'column'} for each seed, at episodes 1, 2, 3 and so on"
    return Sheet(rows.reset_index(drop=True), [], "the array", how)


def from_table(
    table: Table, layout: Layout, wanted: Wanted, decimal: Decimal | None, notes: list[str]
) -> Sheet:
    """Read a table. Its values are held as columns by rows, and the rest is broadcast to that."""
    check_size(values=len(layout.regrets) * len(table.rows))
    table, seeds = _data_rows(table, layout, notes)
    names = [table.names[i] for i in layout.regrets]
    numbers = [Numbers(table.cells(*layout.regrets), names)]
    if layout.episode is not None:
        index = Numbers(table.cells(layout.episode), [table.names[layout.episode]], whole=True)
        numbers += [index] * (layout.across is False)
    likely = likely_mark(numbers, table.delimiter)
    values = numbers[0].values(decimal, likely).reshape(len(names), -1)
    layout = settled(layout, table, values)
    others = _other_columns(table, layout, wanted)
    seed: groups.Codes = np.zeros(len(table.rows), np.int64)
    how = "as one seed"
    if seeds is not None and layout.seed is not None:
        seed = groups.seed_numbers(seeds, table.names[layout.seed])
        how = f"with seeds in {table.names[layout.seed]!r}"
    source = repr(names[0]) + f" to {names[-1]!r}" * (len(names) > 1)
    agents, certain = None, []

    episode: ArrayLike
    if layout.across:
        episode = np.array(layout.numbers)[:, None]
        if seeds is None:  # Nothing says which rows are repeats, so any difference sets them apart.
            group = pd.Series(groups.combined(len(seed), list(others.values())))
            seed = group.groupby(group).cumcount().to_numpy()
            certain, how = list(others), "one row a curve"
        how = f"at the episodes in those names, {how}"
    else:
        if layout.episode is None:
            episode, against = np.arange(1, len(seed) + 1), "episodes 1, 2, 3 and so on"
        else:
            episode = index.values(decimal, likely)
            against = repr(table.names[layout.episode] or f"column {layout.episode + 1}")
        if len(names) > 1:
            empty = np.flatnonzero(np.isnan(values).all(axis=1))
            notes.extend(f"Skipped column {names[i]!r}: it holds no numbers." for i in empty[:5])
            agents, own = _curves_of(names, pooled=[key(n) for n in wanted.groups] == ["none"])
            seed = groups.combined(len(seed), [seed]) * (own.max() + 1) + own if own.any() else seed
            if seeds is None:
                how = "one column a seed" if agents is None else "one column a curve"
        how = f"against {against}, {how}"

    rows = _listed(values, seed, episode, table.rows.to_numpy(), notes)
    column, row = np.divmod(rows.index[: None if others or agents else 0], len(table.rows))
    labels = {name: pd.Series(cells.array.take(row)) for name, cells in others.items()}
    if agents:
        certain = [name := "column" if "agent" in labels else "agent"]
        labels[name] = pd.Series(pd.Categorical(agents, list(dict.fromkeys(agents))).take(column))
    has_seeds = seeds is not None or bool(seed.any())
    named = names[:1] if layout.across else names
    return Sheet(
        rows.reset_index(drop=True), named, source, how, has_seeds, labels, certain, layout.guessed
    )


def _listed(
    values: Floats, seed: ArrayLike, episode: ArrayLike, row: ArrayLike, notes: list[str]
) -> pd.DataFrame:
    """List the values that are not missing. The index is their place in the flattened `values`."""
    parts = {"regret": values, "seed": seed, "episode": episode, "row": row}
    flat = {name: np.broadcast_to(part, values.shape).ravel() for name, part in parts.items()}
    rows = pd.DataFrame(flat, copy=False)
    if (missing := np.isnan(flat["regret"])).all():
        raise InputError("the file holds no numbers where the regret should be")
    if missing.any():
        if len(values) == 1:
            note_skipped(flat["row"][missing], "no regret", notes)
        else:
            first = flat["row"][missing].min()
            notes.append(f"Skipped {missing.sum():,} of the values, from row {first} on: missing.")
        rows = rows[~missing]
    if (lost := rows["episode"].isna()).any():
        raise InputError(f"row {rows['row'][lost].iloc[0]}: a regret has no episode")
    return rows.assign(episode=rows["episode"].astype("int64"))


def _curves_of(names: list[str], pooled: bool) -> tuple[list[str] | None, groups.Codes]:
    """Return each column's agent, unless they have the same, and its seed among that agent's."""
    curves = [columns.curve_of(name) for name in names]
    for curve, count in Counter(curves).items():
        if count > 1:
            raise InputError(f"{count} columns are named like {names[curves.index(curve)]!r}")
    agents = [curve.agent or "(unnamed)" for curve in curves]
    if pooled or _are_seeds(agents):
        return None, np.arange(len(names))[:, None]
    return agents, np.array([0 if c.seed is None else c.seed for c in curves])[:, None]


def _are_seeds(agents: list[str]) -> bool:
    """Tell whether the curves of these agents' names are all alike, or merely counted off."""
    counted = any(agents == [str(i + first) for i in range(len(agents))] for first in (0, 1))
    return counted or len(set(agents)) == 1


def _data_rows(table: Table, layout: Layout, notes: list[str]) -> tuple[Table, pd.Series | None]:
    """Leave out repeated headers, lines of words, and totals or means. Return the seeds too."""
    skip = np.zeros(len(table.rows), bool)
    if table.delimiter is not None and len(skip):
        probe = layout.episode if layout.across is False and layout.episode is not None else None
        probe = layout.regrets[0] if probe is None else probe
        shown = sorted({*range(min(len(table.names), 999)), probe, layout.regrets[0]})
        header = [key(table.names[i]) for i in shown]
        named = set(header) - {""} if not "".join(header).isdigit() else {"\n"}
        if table.has_header and (len(header) > 9 or not all(map(str.isdigit, header))):
            skip = table.where([(i, table.names[i]) for i in shown])
        wordy = ~table.cells(probe).str.fullmatch(r"-?[\d.,]+([eE][-+]?\d+)?").to_numpy(bool)
        looked_at = wordy.copy()
        looked_at[-len(_SUMMARIES) :] = True
        places = np.flatnonzero(looked_at)
        cells = [table.columns[i].filter(looked_at).to_pylist() for i in shown]
        values = {probe, *layout.regrets}
        for place, *words in zip(places, *cells, strict=True):
            keys = [key(word) for word in words]
            if wordy[place]:
                if set(keys) >= named and keys != header:
                    row = table.rows[place]
                    raise InputError(
                        f"row {row}: the header is repeated with its columns reordered"
                    )
                summary = not _SUMMARIES.isdisjoint(keys) and not keys[shown.index(probe)].isdigit()
                remark = sum(map(bool, words)) == 1 and any(" " in word for word in words)
                numbers = "".join(word for i, word in zip(shown, words, strict=True) if i in values)
                skip[place] |= keys == header or summary or remark
                skip[place] |= not any(map(str.isdigit, numbers))
            # A footer may hold numbers too. An agent that is called "mean" has more than one row.
            first = next((i for i, word in enumerate(words) if word), 0)
            if place >= len(skip) - len(_SUMMARIES) and keys[first] in _SUMMARIES:
                skip[place] |= table.where([(shown[first], words[first])]).sum() == 1
    seeds = None if layout.seed is None else groups.as_labels(table.cells(layout.seed))
    if seeds is not None:
        summaries = seeds.isin([s for s in seeds.cat.categories if key(s) in _SUMMARIES]).to_numpy()
        if not (skip | summaries).all():
            skip |= summaries
    note_skipped(table.rows[skip], "a heading, a remark or a summary", notes)
    if skip.all():
        raise InputError("there are no rows of numbers below the header")
    return table.only(~skip), seeds[~skip] if seeds is not None and skip.any() else seeds


def _other_columns(table: Table, layout: Layout, wanted: Wanted) -> dict[str, pd.Series]:
    """Return the columns that may tell groups apart, as labels."""
    taken = {layout.seed, None if layout.across else layout.episode, *layout.regrets}
    asked = bool(wanted.groups)
    if [key(name) for name in wanted.groups] == ["none"]:
        return {}
    positions = [columns.find_column(table.names, name, "--group-column") for name in wanted.groups]
    if taken.intersection(positions):
        raise InputError("--group-column cannot be the seed, the episode or the regret")
    others: dict[str, pd.Series] = {}
    for i in dict.fromkeys(positions or (i for i in range(len(table.names)) if i not in taken)):
        name = table.names[i] if table.names[i] not in ("", *others) else f"column {i + 1}"
        some = table.cells(i).iloc[:SAMPLE_ROWS]
        if not asked and not layout.across and some.nunique() > max(len(some) // 2, 1):
            continue  # a measurement or a row number
        if not asked and not columns.is_label(name):
            if columns.is_measurement(name) or columns.matches([name], columns.SEED):
                continue
            if layout.across and _are_seeds([columns.curve_of(str(x)).agent for x in some]):
                continue
        labels = groups.as_labels(table.cells(i))
        if asked or (labels != "").any():
            others[name] = groups.filled_down(labels, name) if columns.is_label(name) else labels
    return others

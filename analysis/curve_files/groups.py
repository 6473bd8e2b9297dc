"""Tell a file's curves apart, so that different agents are never averaged together."""

import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from adaq.errors import InputError
from analysis.curve_files.columns import AGENT, LABEL, OF_AGENT, OF_PROBLEM, PARAMETER, is_named
from analysis.curve_files.numbers import parse, tidy
from analysis.curve_files.tables import note_skipped
from analysis.curve_files.totals import Run
from analysis.runs import sorted_order

Codes = NDArray[np.integer]


def as_labels(cells: pd.Series) -> pd.Series:
    """Return cells as categories, with one spelling for those that differ in case or spacing."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    first: dict[str, str] = {}
    words = ("" if pd.isna(value) else str(value) for value in distinct)
    texts = (" ".join(unicodedata.normalize("NFC", word).split()) for word in words)
    spellings = [first.setdefault(text.casefold(), text) for text in texts]
    return pd.Series(pd.Categorical(spellings).take(codes), cells.index)


def filled_down(labels: pd.Series, name: str) -> pd.Series:
    """Fill the blanks that merged cells leave below a label. Any other blank is an error."""
    blank = labels == ""
    if not blank.any():
        return labels
    written = labels[~blank]
    if blank.iloc[0] or blank.mean() < 0.5 or (~blank & ~blank.shift(-1, fill_value=True)).any():
        raise InputError(f"row {blank.idxmax()}: column {name!r} is empty, so the row has no curve")
    return written.reindex(labels.index).ffill()


def seed_numbers(cells: pd.Series, name: str) -> Codes:
    """Return seeds as integers: their own if they all are, else their rank by name."""
    labels = as_labels(cells)
    names = pd.Series(labels.cat.categories, dtype="string[pyarrow]")
    if (missing := tidy(names) == "").any():
        if labels.isin(names[missing]).all():
            return np.zeros(len(labels), np.int64)
        blanked = labels.astype(str).mask(labels.isin(names[missing]), "")
        return seed_numbers(filled_down(blanked, name), name)
    read, codes = parse(names, "point"), labels.cat.codes.to_numpy()
    own = ((read >= 0) & (read < 2**53) & (np.floor(read) == read)).all()
    return (read.astype(np.int64) if own else np.arange(len(names)))[codes]


def cut_into_runs(
    rows: pd.DataFrame, labels: dict[str, pd.Series], has_seeds: bool, notes: list[str]
) -> list[Run]:
    """Make a run of each seed of each group. `labels` line up with `rows` and name the groups."""
    curve = combined(len(rows), [*labels.values(), rows["seed"]])
    rows = _in_order(rows.assign(curve=curve), has_seeds, notes)
    arrays = [rows[name].to_numpy() for name in ("episode", "regret", "row")]
    runs = []
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(rows["curve"])) + 1, len(rows)]):
        group = tuple((name, str(cells[rows.index[start]])) for name, cells in labels.items())
        runs.append(Run(group, rows["seed"].iloc[start], *(a[start:stop] for a in arrays)))
    return runs


def find_groups(
    rows: pd.DataFrame, others: dict[str, pd.Series], certain: Sequence[str], has_seeds: bool
) -> list[str]:
    """Add to `certain` the columns whose values are experiments rather than measurements."""
    chosen = [name for name in others if name in certain or is_named(name, LABEL)]
    sizes = {name: len(others[name].cat.categories) for name in others if name not in chosen}
    for name in sorted(sizes, key=sizes.__getitem__):
        if not 1 < sizes[name] <= len(rows) // 2:
            continue
        group = combined(len(rows), [others[other] for other in chosen])
        curve = combined(len(rows), [group, rows["seed"]])
        value = others[name].cat.codes.to_numpy()
        last = np.zeros(curve.max() + 1, value.dtype)
        last[curve] = value
        if (last[curve] == value).all():
            # One value for each curve. A value for each seed is a run's own, such as its date.
            parts = combined(len(rows), [group, others[name]]).max()
            if group.max() < parts and (parts < curve.max() or is_named(name, PARAMETER)):
                chosen.append(name)
        elif _separates(rows["episode"].to_numpy(), curve, others[name]):
            if not has_seeds and not is_named(name, PARAMETER):
                raise InputError(
                    f"there is one curve for each value of {name!r}. Pass --seed-column {name!r} "
                    f"if they are repeats of one experiment, or --group-column {name!r} if not"
                )
            chosen.append(name)
    return chosen


def problem_columns(groups: Sequence[dict[str, str]]) -> list[str]:
    """Return the columns, of those that set groups apart, which say what problem was played.

    A column of unknown meaning counts if two agents share a value of it. It may be a problem's,
    and a ranking for each of its values is right either way.
    """
    table = pd.DataFrame(groups)
    agents = [name for name in table.columns if is_named(name, AGENT)]

    def is_shared(name: str) -> bool:
        pairs = table[[name, *agents]].drop_duplicates()
        return bool(pairs[name][pairs[name] != ""].duplicated().any())

    varying = (name for name in table.columns if table[name].nunique() > 1)
    unknown = (name for name in varying if not is_named(name, OF_AGENT))
    return [name for name in unknown if is_named(name, OF_PROBLEM) or is_shared(name)]


def combined(length: int, columns: Sequence[pd.Series | Codes]) -> Codes:
    """Number the combinations of these columns' values, in order from 0."""
    numbers: Codes = np.zeros(length, np.int64)
    for column in columns:
        codes, values = pd.factorize(column, sort=True)
        numbers = (
            pd.factorize(numbers * len(values) + codes, sort=True)[0] if numbers.any() else codes
        )
    return numbers


def _in_order(rows: pd.DataFrame, has_seeds: bool, notes: list[str]) -> pd.DataFrame:
    """Sort by curve and episode, drop rows that are written twice, and refuse two regrets."""
    rows = rows.iloc[sorted_order(rows["curve"].to_numpy(), rows["episode"].to_numpy())]
    curve, episode, regret = (rows[name].to_numpy() for name in ("curve", "episode", "regret"))
    again = np.flatnonzero((curve[1:] == curve[:-1]) & (episode[1:] == episode[:-1])) + 1
    for i in again[regret[again] != regret[again - 1]][:1]:
        raise InputError(
            f"rows {rows['row'].iloc[i - 1]} and {rows['row'].iloc[i]} both hold episode "
            f"{episode[i]}{' of one seed' if has_seeds else ', with no seed column'}, "
            f"but their regrets are {regret[i - 1]:.12g} and {regret[i]:.12g}. Remove one, or "
            "name a column that tells the curves apart with --group-column or --seed-column"
        )
    note_skipped(rows["row"].iloc[again], "already in the file", notes)
    return rows.drop(rows.index[again]) if len(again) else rows


def _separates(episodes: Codes, curve: Codes, labels: pd.Series) -> bool:
    """Tell whether labels split overlaid curves into whole ones, as a measurement would not."""
    if combined(len(curve), [curve, episodes]).max() + 1 == len(curve):
        return False  # No curves are overlaid. A large log is spared the slow test below.
    finer = combined(len(curve), [curve, labels])
    table = pd.DataFrame({"episode": episodes, "curve": curve, "finer": finer})
    table = table.drop_duplicates(["finer", "episode"])
    if not table.duplicated(["curve", "episode"]).any():
        return False
    table["rank"] = table.groupby("curve")["episode"].rank(method="dense")
    spans = table.groupby("finer")["rank"].agg(["size", "max"])
    return bool(((spans["size"] >= 2) & (spans["size"] >= 0.8 * spans["max"])).all())

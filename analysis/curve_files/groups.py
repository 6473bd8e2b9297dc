"""Tell a file's curves apart, so that different agents are never averaged together."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from adaq.errors import InputError
from analysis.curve_files.columns import is_label, is_parameter
from analysis.curve_files.numbers import parse, tidy
from analysis.curve_files.tables import note_skipped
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


def seed_numbers(labels: pd.Series, name: str) -> Codes:
    """Return seeds as integers: their own if they all are, else their rank by name."""
    names = pd.Series(labels.cat.categories, dtype="string[pyarrow]")
    if (missing := tidy(names) == "").any():
        if labels.isin(names[missing]).all():
            return np.zeros(len(labels), np.int64)
        labels = filled_down(labels.astype(str).mask(labels.isin(names[missing]), ""), name)
        return seed_numbers(labels.astype("category"), name)
    used = np.bincount(codes := labels.cat.codes.to_numpy(), minlength=len(names)) > 0
    read = np.where(used, parse(names, "point"), 0)
    own = ((read >= 0) & (read < 2**53) & (np.floor(read) == read)).all()
    return np.asarray((read if own else used.cumsum() - 1).astype(np.int64)[codes])


def find_groups(
    rows: pd.DataFrame, others: dict[str, pd.Series], certain: Sequence[str], has_seeds: bool
) -> list[str]:
    """Choose the columns whose values are different experiments rather than measurements."""
    chosen = [name for name in others if name in certain or is_label(name)]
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
            if group.max() < parts and (parts < curve.max() or is_parameter(name)):
                chosen.append(name)
        elif _separates(rows["episode"].to_numpy(), curve, others[name]):
            if not has_seeds and not is_parameter(name):
                raise InputError(
                    f"there is one curve for each value of {name!r}. Pass --seed-column {name!r} "
                    f"if they are repeats of one experiment, or --group-column {name!r} if not"
                )
            chosen.append(name)
    return chosen


def combined(length: int, columns: Sequence[pd.Series | Codes]) -> Codes:
    """Number the combinations of these columns' labels or whole numbers, in order from 0."""
    numbers: Codes = np.zeros(length, np.int32)
    for column in columns:
        codes = _ranks(np.asarray(column.cat.codes if hasattr(column, "cat") else column))
        numbers = _ranks(numbers * np.int64(codes.max() + 1) + codes) if numbers.any() else codes
    return numbers


def in_order(rows: pd.DataFrame, has_seeds: bool, notes: list[str]) -> pd.DataFrame:
    """Sort by curve and episode, drop rows that are written twice, and refuse two regrets."""
    rows = rows.iloc[sorted_order(rows["curve"].to_numpy(), rows["episode"].to_numpy())]
    again = _repeats(rows["curve"].to_numpy(), rows["episode"].to_numpy())
    regret = rows["regret"].to_numpy()
    for i in again[regret[again] != regret[again - 1]][:1]:
        raise InputError(
            f"rows {rows['row'].iloc[i - 1]} and {rows['row'].iloc[i]} both hold episode "
            f"{rows['episode'].iloc[i]}{' of one seed' if has_seeds else ', with no seed column'}, "
            f"but their regrets are {regret[i - 1]:.12g} and {regret[i]:.12g}. Remove one, or "
            "name a column that tells the curves apart with --group-column or --seed-column"
        )
    note_skipped(rows["row"].iloc[again], "already in the file", notes)
    return rows.drop(rows.index[again]) if len(again) else rows


def _ranks(numbers: Codes) -> Codes:
    if numbers.max() > len(numbers):
        return pd.factorize(numbers, sort=True)[0].astype(np.int32)
    used = np.zeros(int(numbers.max()) + 1, bool)
    used[numbers] = True
    return np.asarray((used.cumsum(dtype=np.int32) - 1)[numbers])


def _repeats(curve: Codes, episodes: Codes) -> NDArray[np.intp]:
    return np.flatnonzero((curve[1:] == curve[:-1]) & (episodes[1:] == episodes[:-1])) + 1


def _separates(episodes: Codes, curve: Codes, labels: pd.Series) -> bool:
    """Tell whether labels split overlaid curves into whole ones, as a measurement would not."""
    if combined(len(curve), [curve, episodes]).max() + 1 == len(curve):
        return False
    finer = combined(len(curve), [curve, labels])
    table = pd.DataFrame({"episode": episodes, "curve": curve, "finer": finer})
    table = table.drop_duplicates(["finer", "episode"])
    if not table.duplicated(["curve", "episode"]).any():
        return False
    table["rank"] = table.groupby("curve")["episode"].rank(method="dense")
    spans = table.groupby("finer")["rank"].agg(["size", "max"])
    return bool(((spans["size"] >= 2) & (spans["size"] >= 0.8 * spans["max"])).all())

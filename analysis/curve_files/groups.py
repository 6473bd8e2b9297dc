"""Tell a file's curves apart, so that different agents or problems are never averaged."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from adaq.errors import InputError
from analysis.curve_files import names as known
from analysis.curve_files.layouts import Layout
from analysis.curve_files.names import Options, is_named, listed
from analysis.curve_files.numbers import holds_words, parse
from analysis.curve_files.tables import Table

Curves = dict[tuple[Any, ...], Any]  # row positions, keyed by the values of the labels and the seed


def split_rows(
    table: Table, layout: Layout, options: Options
) -> tuple[list[str], list[str], Curves]:
    """Return the names of the label columns, those that name problems, and each curve's rows."""
    names = [name or str(i + 1) for i, name in enumerate(table.names)]
    groups, problems = (options.positions(role, table.names) for role in ("group", "problem"))
    chosen, taken = {*groups, *problems}, {layout.seed, layout.episode, *layout.regrets}
    others = [i for i in range(len(names)) if i not in taken]
    if not (options.is_none("group") or options.is_none("problem")):
        problems += [i for i in others if is_named(names[i], known.PROBLEM)]
    if not options.columns["group"]:
        groups = [i for i in others if is_named(names[i], known.LABEL)]
    labels = sorted({*groups, *problems})
    as_options = "".join(f" --group-column {names[i]!r}" for i in groups)
    frame = pd.DataFrame({"seed": np.zeros(len(table.rows), np.int64)})
    for i in labels:
        frame[i] = values = _labels(table, i)
        folded = values.categories.str.normalize("NFKC").str.casefold().str.rstrip(".")
        alike = values.categories[folded.duplicated(keep=False)]
        if len(alike) and i not in chosen:
            raise InputError(
                f"{listed(list(alike))} are spelled almost alike. Correct the file if they are "
                f"the same, or pass{as_options} to keep them apart"
            )
    if layout.seed is not None:
        seeds = _labels(table, layout.seed)
        numbers = parse(pd.Series(seeds.categories, dtype="string[pyarrow]"))
        whole = ((numbers >= 0) & (numbers < 2**53) & (np.floor(numbers) == numbers)).all()
        frame["seed"] = (numbers if whole else np.arange(len(numbers))).astype(int)[seeds.codes]
    elif layout.across:
        frame["seed"] = frame.groupby([*labels, "seed"], observed=True).cumcount()
    indices: Any = frame.groupby([*labels, "seed"], observed=True).indices
    curves: Curves = {
        key if isinstance(key, tuple) else (key,): indices[key] for key in sorted(indices)
    }
    if not options.columns["group"]:
        unknown = [
            names[i] for i in others if i not in labels and _may_be_label(table, layout, i, curves)
        ]
        if unknown:
            raise InputError(
                f"cannot tell what {listed(unknown)} means. Pass{as_options} --group-column NAME "
                "if it tells agents apart, --problem-column NAME for problems, or --seed-column "
                f"NAME for repeated runs. To ignore it, pass{as_options or ' --group-column none'}"
            )
    # Ranking agents across problems would pick wrong winners, so ask about any label that recurs
    # in several groups and is not known to describe agents.
    combinations = pd.DataFrame([key[:-1] for key in curves], columns=labels).drop_duplicates()
    columns_are_agents = len({agent for agent, _ in layout.curves}) > 1
    for i in set(labels) - set(problems) if not options.columns["problem"] else ():
        within = combinations[[i, *(set(labels) & set(problems))]]
        recurs = columns_are_agents or within.duplicated().any()
        if recurs and within[i].nunique() > 1 and not is_named(names[i], known.AGENT):
            raise InputError(
                f"does {names[i]!r} name problems? Agents are ranked within each problem, so "
                "give --problem-column for each column that does, or --problem-column none"
            )
    varying = [names[i] for i in labels if i in problems and combinations[i].nunique() > 1]
    return [names[i] for i in labels], varying, curves


def _labels(table: Table, position: int) -> "pd.Categorical[str]":
    """Return a column as labels, with spacing and Unicode form normalized."""
    name = table.names[position]
    codes, values = pd.factorize(table.cells(position), use_na_sentinel=False)
    texts = ("" if pd.isna(value) else unicodedata.normalize("NFC", str(value)) for value in values)
    labels = pd.Categorical([" ".join(text.split()) for text in texts]).take(codes)
    blanks = labels.categories.isin(["", "NaN", "nan", "NA"])
    if blanks.any() and not blanks.all() and is_named(name, known.LABEL, *known.SEED):
        row = table.rows[blanks[labels.codes]][0]
        raise InputError(f"row {row}: column {name!r} is empty. Fill it in on every row")
    return labels


def _may_be_label(table: Table, layout: Layout, position: int, curves: Curves) -> bool:
    """Tell whether an unrecognised column may distinguish curves that would otherwise be pooled."""
    cells, name = table.cells(position), table.names[position]
    if is_named(name, known.MEASUREMENT, *known.SEED):
        return False
    if not name and np.array_equal(parse(cells), np.arange(len(cells))):
        return False  # pandas' index
    if all(cells.iloc[rows].nunique() <= 1 for rows in curves.values()):
        pairs = {(key[:-1], str(cells.iloc[rows[0]])) for key, rows in curves.items()}
        return len(pairs) > len({key[:-1] for key in curves})
    # A column that changes along a curve is a measurement, unless it repeats a few words, or its
    # values cut the curve into several that each rise.
    if cells.nunique() > len(cells) / 2:
        return False
    if holds_words(cells) or layout.episode is None:
        return holds_words(cells)
    episodes, regret = (parse(table.cells(i)) for i in (layout.episode, layout.regrets[0]))
    for rows in curves.values():
        ordered = rows[np.argsort(episodes[rows])]
        values = pd.Series(regret[ordered])
        within = values.groupby(cells.iloc[ordered].to_numpy()).diff()
        if (values.diff() < 0).any() and (within > 0).any() and not (within < 0).any():
            return bool(np.diff(episodes[ordered]).all())  # Repeats have an error of their own.
    return False

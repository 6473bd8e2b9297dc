"""Which cells are the episodes, the seeds and the regret. If that is unclear, ask."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.curve_files import columns
from analysis.curve_files.columns import EPISODE, SEED, Wanted, is_named, key, listed, matches
from analysis.curve_files.numbers import parse_either
from analysis.curve_files.tables import SAMPLE_ROWS, Table
from analysis.curve_files.totals import is_sum


@dataclass(frozen=True)
class Layout:
    """Positions of columns. With neither `episode` nor `across`, the rows are episodes 1, 2, 3."""

    seed: int | None
    episode: int | None
    regrets: list[int]
    across: list[int] | None = None  # the episode of each of `regrets`, if each row is a curve
    guessed: bool = False  # whether `regrets` were taken though none is named as regret


def find_layout(table: Table, wanted: Wanted) -> Layout:
    """Find the columns by the user's names, else by the usual ones."""
    names = table.names
    seed, episode = (
        None if name is None else columns.find_column(names, name, f"--{role}-column")
        for role, name in (("seed", wanted.seed), ("episode", wanted.episode))
    )
    regrets = [columns.find_column(names, name, "--regret-column") for name in wanted.regret]
    given = [i for i in (seed, episode, *regrets) if i is not None]
    if len(set(given)) < len(given):
        raise InputError("the seed, the episode and the regret must be three different columns")
    free = ["" if i in given or name in wanted.groups else name for i, name in enumerate(names)]
    if seed is None:
        seed = _one(matches(free, SEED), names, "seed")
    if episode is None:
        episode = _episode(table, seed, free)
    if not regrets and len(usual := matches(free, columns.measure_patterns(wanted))) == 1:
        regrets = usual
    if not regrets and (layout := _numbered_layout(table, seed, episode, free, wanted)):
        return layout
    if wanted.across:
        raise InputError(f"--episodes-across needs episodes as column names. {listed(names)}")

    free = ["" if i in (seed, episode) else name for i, name in enumerate(free)]
    named = regrets or _named_regrets(free, wanted)
    regrets = named or _unnamed_regrets(free)
    if episode is None and len(named) > 1 and names[0] == "":
        episode = 0  # pandas' index
    in_order = len(names) == 1 or (wanted.across is False and seed is None)
    if episode is None and not in_order:
        raise InputError(
            "found no episode column: name it with --episode-column"
            + ", or pass --episodes-across if each row is a curve"
            + ", or --episodes-down if each column is" * (seed is None)
            + f". {listed(names)}"
        )
    if not regrets:
        hint = ", or give --optimal-value to fit rewards" if wanted.optimal is None else ""
        raise InputError(
            f"found no {wanted.measure} column: name it with --regret-column{hint}. {listed(names)}"
        )
    guessed = not named and not all(names[i].isdecimal() for i in regrets)
    return Layout(seed, episode, regrets, guessed=guessed)


def runs_across(values: Floats, is_array: bool = False) -> bool:
    """Tell whether each row of a bare table of numbers is a curve, rather than each column.

    Episodes run along a side that is at least twice as long as the other, if the values climb
    that way. An array is seeds by episodes by custom, so one of those two signs is enough.
    """
    height, width = values.shape
    wide = width >= 2 * height
    if not _may_list_episodes(values if width >= height else values.T):
        if width == 1 or (height >= 2 * width and _climb(values.T)):
            return False
        climbs = height < 10 * width and _climb(values)
        if (wide or climbs) if is_array else (wide and climbs):
            return True
    raise InputError(
        f"cannot tell how these {height:,} rows of {width:,} numbers lie. Pass "
        "--episodes-across if each row is a seed, or --episodes-down if each column is. If some "
        "of the numbers are episodes, save a CSV file whose header names them"
    )


def _climb(curves: Floats) -> bool:
    """Tell whether every curve is a running sum, apart from any that has only a few values."""
    listed = [curve[np.isfinite(curve)] for curve in curves]
    sums = [is_sum(curve) for curve in listed if len(curve) >= 5]
    return bool(sums) and all(sums)


def _may_list_episodes(lines: Floats) -> bool:
    """Tell whether a line of whole numbers stands out from the others, or rises at every step."""
    whole = ~(np.floor(lines) < lines).any(axis=1) & (lines > 0).any(axis=1)
    rises = (np.diff(lines[whole]) > 0).all(axis=1)
    return len(lines) > 1 and bool(0 < whole.mean() < 1 or rises.any())


def _numbered_layout(
    table: Table, seed: int | None, episode: int | None, free: list[str], wanted: Wanted
) -> Layout | None:
    """Read columns named like `t=10` or `10`, whose numbers are either episodes or seeds."""
    prefix, numbers = columns.numbered(free)
    across = wanted.across
    if across is None and len(numbers) > 1 and is_named(prefix, columns.AT_EPISODE):
        across = wanted.episode is None
    if not numbers or (across is None and (prefix or not table.has_header)):
        return None
    regrets, episodes = list(numbers), list(numbers.values())
    others = [name for i, name in enumerate(table.names) if i not in numbers]
    # K may count arms, and a header from 0 may be pandas' own. Neither shows which way curves run.
    if across is None and (episode is None or key(free[episode]) == "k"):
        labelled = episodes[0] > 0 and any(is_named(name, columns.LABEL) for name in others)
        across = (episode is None and (seed is not None or labelled)) or runs_across(
            parse_either(table.cells(*regrets)).reshape(len(regrets), -1).T
        )
    if across:
        return Layout(seed, None, regrets, episodes)
    if others == [""]:  # pandas' index
        return Layout(None, table.names.index(""), regrets)
    return None if others else Layout(None, None, regrets)


def _one(found: list[int], names: list[str], role: str) -> int | None:
    if len(found) > 1:
        raise InputError(
            f"more than one column could be the {role}: "
            + ", ".join(f"{names[i]!r} (column {i + 1})" for i in found)
            + f". Choose with --{role}-column, by name or number"
        )
    return found[0] if found else None


def _named_regrets(names: list[str], wanted: Wanted) -> list[int]:
    """Return the columns that each hold a curve, such as `seed_3` or `regret_ucb`."""
    curves = {i: columns.curve_of(n) for i, n in enumerate(names) if not columns.is_statistic(n)}
    said = {i: columns.says_measure(names[i]) for i in curves}
    seeds = [i for i in curves if curves[i].seed is not None and said[i] in (None, wanted.measure)]
    named = [i for i in curves if said[i] == wanted.measure]
    found = [i for i in seeds if not curves[i].agent] or named or seeds
    if len({curves[i] for i in found}) < len(found):
        _one(found, names, "regret")
    return found if len(found) > 1 or found == seeds else []


def _unnamed_regrets(names: list[str]) -> list[int]:
    """Return columns such as `ucb` and `greedy`, but no spreads. None if a name says otherwise."""
    found = [i for i, name in enumerate(names) if name and not is_named(name, columns.LABEL)]
    found = [i for i in found if not columns.is_statistic(names[i])]
    other = f"{columns.MEASUREMENT}|{columns.PARAMETER}"
    if any(is_named(names[i], other) for i in found):
        return []
    return found if len(found) > 1 else []


def _episode(table: Table, seed: int | None, names: list[str]) -> int | None:
    """Choose the column with the likeliest name for an episode, or ask if another could be it."""
    found = [*dict.fromkeys(i for pattern in EPISODE for i in matches(names, [pattern]))]
    if found and key(names[found[0]]) == "k":  # If K counts arms, the episode has another name.
        found += matches(names, ["n|time|horizon|pulls|samples"])
    if len(found) < 2:
        return _one(found, names, "episode")
    curve = [i for i, name in enumerate(names) if i == seed or is_named(name, columns.LABEL)]
    rows = pd.DataFrame({i: table.cells(i).iloc[:SAMPLE_ROWS] for i in (*curve, *found)})
    values = {i: parse_either(rows[i]) for i in found}

    def distinct(*positions: int) -> int:
        return len(rows.assign(file=0).drop_duplicates(["file", *curve, *positions]))

    # An episode is a whole number that changes along a curve.
    counters = [i for i in found if np.mean(values[i] % 1 == 0) > 0.5 and distinct(i) > distinct()]
    best, *rivals = counters or found
    name = key(names[best])
    for rival in rivals:
        pairs = distinct(best, rival)
        if re.match("ep(?!isodes)", name):  # Clear, unless each holds a long run of the rival.
            clear = not distinct(best) < distinct(rival) <= pairs / 2
        else:
            ratio = (values[rival] / values[best])[(values[best] >= 20) & (values[best] < np.inf)]
            multiple = len(ratio) > 1 and ratio.max() < 1.1 * ratio.min()  # so, the same exponent
            repeats = distinct(rival) < pairs
            clear = pairs == distinct(best) and ("ep" in name or repeats or multiple)
        if not clear or name == key(names[rival]):
            _one([best, rival], names, "episode")
    return best

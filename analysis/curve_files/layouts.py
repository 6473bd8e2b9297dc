"""Which cells are the episodes, the seeds and the regret: by their names, then by their values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from adaq.errors import InputError
from analysis.curve_files import columns, groups
from analysis.curve_files.columns import EPISODE, SEED, Wanted, key, listed, matches
from analysis.curve_files.numbers import parse
from analysis.curve_files.tables import Table
from analysis.curve_files.totals import is_sum
from analysis.fitting.intervals import Floats

SAMPLE_ROWS = 200_000


@dataclass(frozen=True)
class Layout:
    """Positions of columns.

    Attributes:
        episode: The column of episodes, or None if `numbers` or the rows' order gives them.
        numbers: The number in the name of each of `regrets`, if that is all that tells them apart.
        across: Whether those numbers are episodes. None leaves it to `runs_across`.
        guessed: Whether `regrets` were taken for want of any column that is named as regret.
    """

    seed: int | None
    episode: int | None
    regrets: list[int]
    numbers: list[int] | None = None
    across: bool | None = False
    guessed: bool = False


def find_layout(table: Table, wanted: Wanted, notes: list[str]) -> Layout:
    """Find the columns by the user's names, else by the usual ones. Ask if there is a choice."""
    names = table.names
    seed, episode = (
        None if name is None else columns.find_column(names, name, f"--{role}-column")
        for role, name in (("seed", wanted.seed), ("episode", wanted.episode))
    )
    regrets = [columns.find_column(names, name, "--regret-column") for name in wanted.regret]
    given = [i for i in (seed, episode, *regrets) if i is not None]
    if len(set(given)) < len(given):
        raise InputError("the seed, the episode and the regret must be three different columns")
    if names in (["0"], ["", "0"]) and not given:  # one curve, as pandas saves it
        return Layout(None, 0 if len(names) > 1 else None, [len(names) - 1])
    taken = {*given, *(i for i, name in enumerate(names) if name in wanted.groups)}
    free = ["" if i in taken else name for i, name in enumerate(names)]
    family = columns.numbered(free)
    numbers = set(family.positions if family and len(family.positions) > 1 else ())
    words = ["" if i in numbers else name for i, name in enumerate(free)]
    if seed is None:
        seed = _one(matches(words, SEED), names, "seed")
    found = regrets or matches(words, columns.measure_patterns(wanted))
    candidates = [*dict.fromkeys(i for pattern in EPISODE for i in matches(words, [pattern]))]

    family = family if numbers and not found and episode is None else None
    if family and (layout := _numbered_layout(table, family, seed, candidates, wanted.across)):
        return layout
    if wanted.across:
        raise InputError(f"--episodes-across needs episodes as column names. {listed(names)}")

    if episode is None and candidates:
        episode = _episode(table.head(SAMPLE_ROWS), seed, candidates)
    rest = [i for i, name in enumerate(free) if name and i not in (seed, episode)]
    guessed = False
    if not regrets:
        regrets, guessed = _regrets(names, rest, found, wanted)
        if len(regrets) > 1 and (unread := [i for i in rest if columns.is_statistic(names[i])]):
            notes.append(f"Not read as curves: {', '.join(repr(names[i]) for i in unread[:9])}.")
    if episode is None and len(names) == len(regrets) + 1 > 2 and "" in names and not guessed:
        episode = names.index("")  # pandas' index
    if episode is None or not regrets:
        role = "episode" if episode is None else "regret"
        advice = f"name it with --{role}-column"
        if (
            episode is not None
            and not wanted.rewards
            and "reward" in map(columns.says_measure, names)
        ):
            advice += ", or give --optimal-value to fit rewards"
        if not table.has_header:
            advice += ", or pass --episodes-across or --episodes-down if all numbers are regrets"
        what = wanted.measure if role == "regret" else role
        raise InputError(f"found no {what} column: {advice}. {listed(names)}")
    return Layout(seed, episode, regrets, guessed=guessed)


def settled(layout: Layout, table: Table, values: Floats) -> Layout:
    """Decide whether numbered columns are episodes or seeds. `values` is columns by rows."""
    if layout.across is not None:
        return layout
    across = runs_across(values.T)
    if not across and layout.episode is not None:
        name = table.names[layout.episode]
        if key(name) not in ("", "k", "index", "unnamed0"):
            raise InputError(f"found no episode column. If it is {name!r}, pass --episode-column")
    return replace(layout, across=across)


def runs_across(values: Floats, usually: bool = False) -> bool:
    """Tell whether episodes go along the rows of a bare table of numbers, or ask.

    Episodes usually outnumber seeds, and regret differs more between them. Where the two signs
    disagree, the values must clearly be running sums.
    """
    across: bool = values.shape[1] >= values.shape[0]
    lines = values if across else values.T
    gaps = np.isnan(lines).sum(axis=1)
    lines = np.nan_to_num(lines[gaps <= np.median(gaps)])  # without a seed that is short
    some = lines[:4][np.ptp(lines[:4], axis=1) > 0]
    whole = (some == some.round()).all(axis=1)
    rising = (np.diff(some) > 0).mean(axis=1) > 0.6 if len(some) else whole
    # A line of whole numbers that stands out may be the episodes or the seeds themselves.
    if len(lines) == 1 or not (
        whole.any() and (not whole.all() or (len(lines) < 5 and rising.any()))
    ):
        along, between = lines.mean(axis=0).std(), lines.mean(axis=1).std()
        if is_sum(lines.mean(axis=1)) and between > along * (10 if is_sum(lines.mean(0)) else 3):
            return not across
        if (usually and across) or (along > 1.5 * between and lines.shape[1] >= 5):
            return across
    raise InputError(
        f"cannot tell how these {len(values):,} rows of {values.shape[1]:,} numbers lie. Pass "
        "--episodes-across if each row is a seed, or --episodes-down if each column is. If some "
        "of the numbers are episodes, save a CSV file whose header names them"
    )


def _numbered_layout(
    table: Table, family: columns.Numbered, seed: int | None, named: list[int], across: bool | None
) -> Layout | None:
    """Return the layout if these columns' numbers may be episodes, despite `named` episodes."""
    bare = key(family.prefix) in ("", "x", "v", "regret") and (table.has_header or across is False)
    others = sorted(set(range(len(table.names))) - {seed, *family.positions})
    if across is None:
        counted = family.numbers[-1] <= len(family.numbers) < len(table.rows)
        first = [str(cell) for i in others for cell in table.cells(i).iloc[:1]]
        labelled = any(cell[:1].isalpha() for cell in first) and not counted
        if columns.names_episodes(family.prefix) or (
            bare and not named and (labelled or seed is not None)
        ):
            across = True
    # K may count arms, so it does not show that the episodes go down the rows.
    if not across and not (bare and all(key(table.names[i]) == "k" for i in named)):
        return None
    return Layout(seed, next(iter(named or others), None), family.positions, family.numbers, across)


def _one(found: list[int], names: list[str], role: str) -> int | None:
    if len(found) > 1:
        raise InputError(
            f"more than one column could be the {role}: "
            + ", ".join(f"{names[i]!r} (column {i + 1})" for i in found)
            + f". Choose with --{role}-column, by name or number"
        )
    return found[0] if found else None


def _regrets(
    names: list[str], rest: list[int], usual: list[int], wanted: Wanted
) -> tuple[list[int], bool]:
    """Return the one column of regret, or one for each curve, and whether that is a guess."""
    if len(usual) == 1:
        return usual, False
    curves = {i: columns.curve_of(names[i]) for i in rest if not columns.is_statistic(names[i])}
    said = {i: columns.says_measure(names[i]) for i in curves}
    seeds = [i for i in curves if curves[i].seed is not None and said[i] in (None, wanted.measure)]
    named = [i for i in curves if said[i] == wanted.measure]
    found = [i for i in seeds if not curves[i].agent] or named or seeds
    # Where an agent has both its sum and its terms, one is enough.
    kind = [
        i for i in found if columns.says_cumulative(names[i]) is (wanted.cumulative is not False)
    ]
    covered = {curves[i] for i in kind}
    found = sorted({*kind, *(i for i in found if curves[i] not in covered)})
    if len({curves[i] for i in found}) < len(found):
        _one(found, names, "regret")
    if len(found) > 1 or (found and curves[found[0]].seed is not None):
        return found, False
    found = [i for i in curves if not columns.is_label(names[i])]
    other = any(columns.is_measurement(names[i]) or columns.is_parameter(names[i]) for i in found)
    if other or len(found) < 2:
        return [], False
    return found, not all(names[i].isdecimal() for i in found)


def _episode(table: Table, seed: int | None, candidates: list[int]) -> int | None:
    """Choose among the columns that are named like an episode, the likeliest first."""
    names = table.names
    if key(names[candidates[0]]) == "k":
        candidates = candidates + matches(names, ["n|time|horizon|pulls|samples"])
    if len(candidates) == 1 or not len(table.rows):
        return candidates[0]
    apart = [i for i, name in enumerate(names) if i == seed or columns.is_label(name)]
    labels = {i: groups.as_labels(table.cells(i)) for i in {*apart, *candidates}}
    values = {
        i: np.fmin(parse(table.cells(i), "point"), parse(table.cells(i), "comma"))
        for i in candidates
    }

    def count(*positions: int) -> int:
        parts = [labels[i] for i in (*apart, *positions)]
        return int(groups.combined(len(table.rows), parts).max()) + 1

    def counts_up(i: int) -> bool:
        whole = np.isfinite(values[i]) & (np.floor(values[i]) == values[i])
        return bool(whole.mean() > 0.5 and count(i) > count())

    def beats(best: int, rival: int) -> bool:
        both, name = count(best, rival), key(names[best])
        if name == key(names[rival]):
            return False
        if re.match("ep(?!isodes)", name):  # unless each "episode" holds a whole run of the rival
            return not count(best) < count(rival) <= both / 2
        if both > count(best):
            return False
        late = np.isfinite(values[best] + values[rival]) & (values[best] >= 20)
        ratio = values[rival][late] / values[best][late]
        in_step = len(ratio) > 1 and ratio.max() < 1.1 * ratio.min()  # the same exponent from both
        return (
            "ep" in name or count(rival) < both or bool(in_step and (name == "k" or ratio[-1] == 1))
        )

    best, *rivals = [i for i in candidates if counts_up(i)] or candidates
    return _one([best, *(i for i in rivals if not beats(best, i))], names, "episode")

"""Find the columns that hold seeds, episodes and regret, or ask which they are."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from adaq.errors import InputError
from analysis.curve_files import names as known
from analysis.curve_files.names import MEASURE, SUMMED, UNSUMMED, Options, is_named, key, listed
from analysis.curve_files.numbers import holds_words, parse
from analysis.curve_files.tables import Table
from analysis.curve_files.totals import rows_are_curves

_SEED = re.compile(r"(?:(?<![a-z])|(?<=regret))(?:seed|run|trial|rep)[\W_]*(\d{1,9})", re.I)
_MEASURE = re.compile(rf"((?<![a-z])({SUMMED}|{UNSUMMED}|total|realized)[\W_]*)?{MEASURE}", re.I)
_SPREAD = re.compile(r"(?<![a-z])(std|sd|stdev|stderr|sem|ci|avg|average)(?![a-z])|^mean$", re.I)
_STATISTIC = r"(se|err|error|var|min|max|lo|hi|low|high|lower|upper|[pq]\d\d)"


class Layout(NamedTuple):
    """Column positions. With neither `episode` nor `across`, the rows are episodes 1, 2, 3."""

    seed: int | None
    episode: int | None
    regrets: list[int]
    curves: Sequence[tuple[str, int]] = ()  # each regret column's agent and seed, if it is a curve
    across: Sequence[int] = ()  # each regret column's episode, if each row is a curve


def find_layout(table: Table, options: Options) -> Layout:
    """Use the columns that the options name, and find the others by their usual names."""
    names = table.names
    if options.across and any(map(_SEED.fullmatch, names)):  # An array, which is already turned.
        options = options._replace(across=None)
    chosen = {role: options.positions(role, names) for role in options.columns}
    given = [i for role in ("seed", "episode", "regret") for i in chosen[role]]
    given += {*chosen["group"], *chosen["problem"]}
    if len(set(given)) < len(given):
        raise InputError("the options give one column two different roles")
    free = {i: name for i, name in enumerate(names) if name and i not in given}
    seed = chosen["seed"][0] if chosen["seed"] else _take(free, known.SEED, "seed")
    episode, regrets = next(iter(chosen["episode"]), None), chosen["regret"]
    if episode is None and not options.across:
        # In bandit papers K often counts the arms, and the episode has another name.
        rivals = "|n|time|horizon|pulls|samples" if "k" in map(key, free.values()) else ""
        episode = _take(free, (known.EPISODE[0], known.EPISODE[1] + rivals), "episode")
    if episode is None and (layout := _numbered(table, seed, regrets or list(free), options)):
        return layout
    if episode is None and names[0] == "" and seed is None and len(free) > 1:
        episode = 0  # pandas' index
    if options.across or (episode is None and len(names) > 1 and options.across is None):
        raise InputError(
            "found no episodes. Name their column with --episode-column, or pass --episodes-across "
            "if the column names are episodes, or --episodes-down if the rows are episodes 1, 2, "
            f"3. The columns are {listed(names)}"
        )
    if not regrets:
        word = known.REGRET if options.optimal is None else known.REWARD
        summed, unsummed = (f"{kind}{word}|{word}{kind}" for kind in (SUMMED, UNSUMMED))
        usual = [summed, word, f"(total|reali[sz]ed|mean){word}|{word}(total|mean)", unsummed]
        single = _take(free, usual[::-1] if options.cumulative is False else usual, "regret")
        free = {i: name for i, name in free.items() if not holds_words(table.cells(i))}
        regrets = _curve_columns(names, free, single, f".*{word}.*")
    return Layout(seed, episode, regrets, _agents_and_seeds([names[i] for i in regrets], options))


def _curve_columns(
    names: list[str], free: dict[int, str], single: int | None, word: str
) -> list[int]:
    """Return `single`, the column with the usual name, or else every column that is a curve."""
    free = {i: name for i, name in free.items() if not is_named(name, known.LABEL)}
    marked = [i for i, name in free.items() if is_named(name, word)]
    # Without a column of agents, `regret_ts` beside `regret` may be a second agent.
    rivals = [i for i in marked if key(_MEASURE.sub("", free[i])) and not _SPREAD.search(free[i])]
    if single is not None and (not rivals or any(is_named(name, known.AGENT) for name in names)):
        return [single]
    marked = marked or [i for i, name in free.items() if _SEED.search(name)]
    found = [
        i for i in free if not marked or i in marked or not is_named(free[i], known.MEASUREMENT)
    ]
    mixed = (
        found != marked if marked else any(is_named(n, known.MEASUREMENT) for n in free.values())
    )
    # `ucb_se` beside `ucb` may be a standard error. `Min window TS` on its own is an agent.
    keys = {re.sub("^mean|mean$", "", key(free[i])) for i in found}
    spreads = any(re.sub(f"^{_STATISTIC}|{_STATISTIC}$", "", k) in keys - {k} for k in keys)
    spreads |= any(_SPREAD.search(free[i]) for i in found)
    if single is not None or mixed or spreads or len(found) < (1 if marked else 2):
        raise InputError(
            "cannot tell which columns hold an agent's regret. Give --regret-column for each one, "
            f"and --optimal-value if they hold rewards. The columns are {listed(names)}"
        )
    return found


def _agents_and_seeds(names: list[str], options: Options) -> list[tuple[str, int]]:
    """Return each column's agent and seed. For example, `ucb_seed3` gives ("ucb", 3)."""
    if len(names) == 1 or options.is_none("group"):
        return [("", seed) for seed in range(len(names))]
    short = [_MEASURE.sub("", n) for n in names] if all(map(_MEASURE.search, names)) else names
    agents = [re.sub(r"^\((.*)\)$", r"\1", _SEED.sub("", n).strip(" _.:/")) for n in short]
    if not options.columns["regret"] and all(map(str.isdecimal, agents)):
        raise InputError(
            f"what do the numbers {listed(agents)} mean? Pass --group-column none for seeds, "
            "--regret-column with each name for agents, or --episodes-across for episodes"
        )
    seeds = [int(found[1]) if (found := _SEED.search(name)) else 0 for name in names]
    curves = list(zip(agents, seeds, strict=True))
    if len(set(curves)) == len(curves):
        return curves
    if not options.columns["regret"]:
        raise InputError(f"some of {listed(names)} are named alike. Choose with --regret-column")
    return [(f"{i + 1}: {name}", 0) for i, name in enumerate(names)]


def _take(free: dict[int, str], patterns: Sequence[str], role: str) -> int | None:
    """Remove from `free` the one column that fits the first pattern that any column fits."""
    for pattern in patterns:
        found = [i for i, name in free.items() if is_named(name, pattern)]
        if role == "regret":  # In `regret (ucb)` the brackets hold an agent, not a unit.
            found = [i for i in found if re.fullmatch(pattern, key(free[i]))]
        if len(found) > 1:
            raise InputError(
                f"more than one column could be the {role}: {listed([free[i] for i in found])}. "
                f"Choose with --{role}-column, by name or by number"
            )
        if found:
            del free[found[0]]
            return found[0]
    return None


def _numbered(table: Table, seed: int | None, free: list[int], options: Options) -> Layout | None:
    """Read a table that has no episode column, and names such as `t=10` or `10`."""
    families: dict[str, dict[int, int]] = {}
    for i in free:
        name = re.sub(r"(?<=\d)[,. ](?=\d{3}\b)", "", table.names[i]).replace("@", "at")
        if found := re.fullmatch(r"(\D*)(\d{1,12}(\.0+)?|\d(\.\d+)?e\+?0?\d)\W*", name):
            families.setdefault(key(found[1]), {})[i] = round(float(found[2]))
    prefix, numbers = max(families.items(), key=lambda family: len(family[1]), default=("", {}))
    regrets, episodes, across = list(numbers), list(numbers.values()), options.across
    others = [name for i, name in enumerate(table.names) if name and i not in numbers]
    if headerless := table.names == [str(i + 1) for i in range(len(table.names))]:
        episodes = list(range(1, len(regrets) + 1))
    if numbers and not prefix and not others:  # Nothing but numbers, as in an array.
        if across is None:
            across = rows_are_curves(parse(table.cells(*regrets)).reshape(len(regrets), -1).T)
        if not across and (headerless or episodes == list(range(len(regrets)))):
            index = 0 if table.names[0] == "" else None
            return Layout(None, index, regrets, [("", seed) for seed in range(len(regrets))])
    elif across is None and len(numbers) > 1 and not headerless:
        labelled = episodes[0] > 0 and any(is_named(name, known.LABEL) for name in others)
        word = f"{SUMMED}?({MEASURE}?(at|after)?({known.EPISODE[1]})|{MEASURE}(at|after))"
        across = is_named(prefix, word) if prefix else labelled or seed is not None
    return Layout(seed, None, regrets, across=episodes) if across and numbers else None

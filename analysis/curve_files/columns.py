"""What a column's name says of it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from adaq.errors import InputError, suggest
from analysis.curve_files.numbers import Decimal

_SUMMED = "cumulative|cumulated|accumulated|cumsum|cumul|cum"
_UNSUMMED = "per.?episode|per.?round|episodic|episode|ep|instantaneous|instant|inst|immediate"
_NUMBER = "(id|no|nr|num|number|idx|index|count)?"
_REGRET = "(pseudo|expected)?regrets?"
_REWARD = "(reward|return|payoff)s?"
_MEASURE = f"({_REGRET}|{_REWARD})"

# Patterns of keys, the likeliest first.
SEED = (
    f"(random|rng)?seeds?{_NUMBER}",
    f"(run|trial|rep|repeat|repetition|replica|replicate|replication){_NUMBER}",
)
_ROUND = f"(round|iter|iteration|step|timestep)s?{_NUMBER}|t"
EPISODE = ("episode", f"(n|num)?(episodes?|ep){_NUMBER}|episodek", "k", _ROUND)
# What stands before the number in `t=10`, `regret_ep_10` or `regret@10`.
AT_EPISODE = f"({_SUMMED})?({_MEASURE}?(at|after)?({'|'.join(EPISODE)})|{_MEASURE}(at|after))"
_PLAIN = ("{0}|reg", "(total|reali[sz]ed|mean){0}|{0}(total|mean)")
_ONE_SEED = r"(?:seed|run|trial|rep)[\W_]*(\d{1,9})"
_KIND = "(name|kind|type|id)?"
AGENT = f"(agent|algorithm|algo|alg|method|learner|policy|model|variant){_KIND}"
_PROBLEM = f"(problem|env|environment|task){_KIND}"
LABEL = f"{AGENT}|{_PROBLEM}|(config|configuration|setting|condition|experiment|group|label){_KIND}"
OF_PROBLEM = f"{_PROBLEM}|horizon|h|z|dim"
OF_AGENT = f"{AGENT}|bonus|lr|learningrate|epsilon|eps"
PARAMETER = "bonus|lr|learningrate|alpha|epsilon|eps|horizon|h|z|dim|name"
MEASUREMENT = ".*(reward|return|regret|cells|loss|seconds|time).*"
# A word that marks a spread, or a regret that is neither a sum nor its terms.
_STATISTIC = r"std|sd|stdev|stderr|se|sem|err|error|var|ci\d*|min|max|lo|hi|low|high|lower|upper"
_STATISTIC += r"|[pq]\d\d|avg|average|simple|normali[sz]ed|relative"


@dataclass(frozen=True)
class Wanted:
    """What the user said of the file. `optimal` is given only for a file of rewards."""

    seed: str | None = None
    episode: str | None = None
    regret: Sequence[str] = ()
    groups: Sequence[str] = ()
    cumulative: bool | None = None
    decimal: Decimal | None = None
    across: bool | None = None
    optimal: float | None = None

    @property
    def measure(self) -> str:
        """What the file's values are."""
        return "regret" if self.optimal is None else "reward"

    @property
    def pooled(self) -> bool:
        """Whether all curves are to be seeds of one group."""
        return [key(name) for name in self.groups] == ["none"]


class Curve(NamedTuple):
    """The name of a column that holds one curve, in parts: `ucb_seed_3` is agent ucb, seed 3."""

    agent: str
    seed: int | None


@lru_cache(maxsize=2**12)
def key(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_named(name: str, pattern: str) -> bool:
    """Tell whether a name, in any spelling, fits a pattern of keys."""
    return bool(re.fullmatch(pattern, key(name)))


def is_statistic(name: str) -> bool:
    """Tell whether the name is that of a spread or a ratio, such as `regret_std`."""
    return any(re.fullmatch(_STATISTIC, word) for word in re.split(r"[\W_]+", name.casefold()))


def says_measure(name: str) -> str | None:
    """Return "regret" or "reward" if the name says that the column holds it."""
    if "regret" in key(name):
        return "regret"
    return "reward" if re.search(f"{_REWARD}|score|rew$|^r$", key(name)) else None


def says_cumulative(name: str) -> bool | None:
    """Return what a column's name says of its regret or reward, or None if it does not say."""
    if re.search(f"cumul|^cum|cum$|({_SUMMED}){_MEASURE}|{_MEASURE}(cum|sum$)", key(name)):
        return True
    unsummed = rf"(^|[\W_])({_UNSUMMED})[\W_]*{_MEASURE}|{_MEASURE}[\W_]*({_UNSUMMED})[\W_]*$"
    return False if re.search(unsummed, name, re.IGNORECASE) else None


def measure_patterns(wanted: Wanted) -> list[str]:
    """Return the usual names of the one column of regret or reward, the likeliest first."""
    word = f"({_REGRET if wanted.optimal is None else _REWARD})"
    summed = f"({_SUMMED}){word}|{word}({_SUMMED}|sum)"
    unsummed = f"({_UNSUMMED}){word}|{word}({_UNSUMMED})"
    patterns = [summed, *(pattern.format(word) for pattern in _PLAIN), unsummed]
    if wanted.cumulative is False:
        patterns[0], patterns[-1] = unsummed, summed
    return patterns


def header_score(cells: Sequence[str], wanted: Wanted) -> int:
    """Count the roles that these cells would fill if they were the header."""
    words = [cell for cell in cells if re.search(r"[^\W\deE]", cell)]
    keys = {key(cell) for cell in words}
    regret = (*measure_patterns(wanted), f"({_SUMMED})?(regret)?{_ONE_SEED}(regret)?")
    roles = (([wanted.seed], SEED), ([wanted.episode], EPISODE), (wanted.regret, regret))
    return sum(
        bool(matches(words, patterns)) or any(name and key(name) in keys for name in names)
        for names, patterns in roles
    )


def numbered(names: Sequence[str]) -> tuple[str, dict[int, int]]:
    """Find the most columns named by one text and a whole number, as `t=10` and `t=20` are.

    Return that text's key, and each column's number by its position.
    """
    families: dict[str, dict[int, int]] = {}
    spelling = r"(\D*?)(\d{1,3}(?:[, ]\d{3})+|\d{1,15}(?:\.\d+)?(?:[eE]\+?\d\d?)?)\W*"
    for i, name in enumerate(names):
        if found := re.fullmatch(spelling, name.replace("@", "at")):
            number = float(re.sub("[, ]", "", found[2]))
            if number.is_integer() and number < 2**62:
                families.setdefault(key(found[1]), {})[i] = int(number)
    return max(families.items(), key=lambda family: len(family[1]), default=("", {}))


def curve_of(name: str) -> Curve:
    """Take a column's name apart. The agent is what is left without the seed and the measure."""
    seed = re.search(rf"(?:(?<![a-z])|(?<=regret)){_ONE_SEED}", name, re.IGNORECASE)
    rest = name.replace(seed[0], " ") if seed else name
    kind = rf"(?<![a-z])(?:{_SUMMED}|{_UNSUMMED}|total)"
    measure = rf"(?:{kind}[\W_]*)?{_MEASURE}(?:[\W_]*{kind}(?![a-z]))?"
    rest = re.sub(rf"{measure}|^(?:{_SUMMED})\W*$", " ", rest, flags=re.IGNORECASE)
    agent = re.sub(r"^[(\[](.*)[)\]]$", r"\1", re.sub(r"^[ _.:/-]+|[ _.:/-]+$", "", rest))
    return Curve(agent, int(seed[1]) if seed else None)


def find_column(names: Sequence[str], name: str, option: str) -> int:
    """Find a column by its name, in any spelling, or by its number counted from 1."""
    found = [i for i, other in enumerate(names) if other == name.strip()] or [
        i for i, other in enumerate(names) if key(other) == key(name) != ""
    ]
    if len(found) > 1:
        numbers = " and ".join(str(i + 1) for i in found)
        raise InputError(f"columns {numbers} are each named {name!r}: give {option} a number")
    if found:
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise InputError(f"{option} {name!r} is not a column.{suggest(name, names)} {listed(names)}")


def matches(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """Return the positions of the names that fit the first pattern that any of them fits."""
    for spelling in (names, [re.sub(r"[(\[].*[)\]]", "", name) for name in names]):
        keys = [key(name) for name in spelling]
        for pattern in patterns:
            if found := [i for i, word in enumerate(keys) if re.fullmatch(pattern, word)]:
                return found
    return []


def listed(names: Sequence[str]) -> str:
    """Name a file's columns, for a message."""
    shown = [repr(name[:40]) for name in names if name]
    return "The columns are " + ", ".join(shown[:20]) + (", ..." if len(shown) > 20 else "")

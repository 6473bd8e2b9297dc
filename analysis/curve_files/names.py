"""The column names that adaq recognises, and the options that override them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from adaq.errors import InputError, suggest

# These patterns are matched against `key(name)`. In a tuple, the first pattern takes priority.
_ID = "(id|no|nr|num|number|idx|index|count|name|kind|type)?"
SEED = (f"(random|rng)?seeds?{_ID}", f"(run|trial|rep(eat|etition|lica|licate|lication)?){_ID}")
_ROUND = f"(n|num)?(episode|ep|round|iter|iteration|step|timestep)s?{_ID}|episodek|k|t"
EPISODE = (f"(episode|ep){_ID}", _ROUND)
AGENT = f"(agent|algorithm|algo|alg|method|learner|policy|variant){_ID}|bonus"
PROBLEM = f"(problem|env|environment|task|instance|dataset){_ID}|horizon"
LABEL = f"{AGENT}|{PROBLEM}|(model|config|configuration|setting|experiment|group|label){_ID}"
MEASUREMENT = ".*(reward|return|regret|loss|seconds).*|.*time(stamp)?|date"
REGRET, REWARD = "(pseudo|expected)?regrets?", "(reward|return|payoff)s?"
MEASURE = f"({REGRET}|{REWARD})"
SUMMED = "(cumulative|cumulated|accumulated|cumsum|cumul|cum|sum)"
UNSUMMED = "(per.?episode|per.?round|episodic|episode|ep|instantaneous|instant|inst|immediate)"


class Options(NamedTuple):
    """The arguments of `read_curve_file` that concern the layout and the values."""

    columns: Mapping[str, Sequence[str]]  # by role: seed, episode, regret, group and problem
    cumulative: bool | None
    across: bool | None
    optimal: float | None

    def is_none(self, role: str) -> bool:
        """Tell whether the group or problem option was given as `none`."""
        return role in ("group", "problem") and list(map(key, self.columns[role])) == ["none"]

    def positions(self, role: str, names: Sequence[str]) -> list[int]:
        """Find the columns that were given for a role, by name or by number counted from 1."""
        positions = []
        for name in () if self.is_none(role) else self.columns[role]:
            found = [i for i, other in enumerate(names) if other == name.strip()]
            found = found or [i for i, other in enumerate(names) if key(other) == key(name) != ""]
            found = found or [i for i in range(len(names)) if str(i + 1) == name]
            if len(found) != 1:
                raise InputError(
                    f"--{role}-column {name!r} must match one column, by name or by number."
                    f"{'' if found else suggest(name, names)} The columns are {listed(names)}"
                )
            positions += found
        return positions


def key(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_named(name: str, *patterns: str) -> bool:
    """Tell whether a name matches any of the patterns, with or without a unit in brackets."""
    spellings = {key(name), key(re.sub(r"[(\[].*[)\]]", "", name))}
    return any(re.fullmatch(pattern, word) for pattern in patterns for word in spellings)


def listed(names: Sequence[str]) -> str:
    """Quote the first few names, for a message."""
    return ", ".join(repr(name[:40]) for name in names[:12]) + (", ..." if names[12:] else "")

"""Describes an experiment from its plan, so that the words cannot stray from what was run."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import adaq
from analysis.config import show_value
from analysis.text import budget
from sweeps.plan import Group
from sweeps.tuning.outcome import Tuned


def values_of(values: Iterable[Any], show: Callable[[Any], str] = show_value) -> str:
    """List a few values, or give the range of many.

    >>> values_of([2, 1, 2]), values_of([4, 3, 2, 1]), values_of([2.0, "paper"])
    ('1, 2', '1 to 4', '2, paper')
    """
    distinct = sorted(set(values), key=lambda value: (isinstance(value, str), value))
    if len(distinct) > 3 and not isinstance(distinct[-1], str):
        return f"{show(distinct[0])} to {show(distinct[-1])}"
    return ", ".join(map(show, distinct))


def _kinds(parts: Iterable[adaq.Problem | adaq.Agent]) -> str:
    """Name each kind, with its bonus and the parameters that are not always at their default."""
    by_kind = defaultdict(list)
    for part in parts:
        by_kind[part.kind].append(part)
    named = []
    for kind, same in by_kind.items():
        settings = [
            f"{name} {values_of(values)}"
            for name, field in type(same[0]).model_fields.items()
            if (values := {getattr(part, name) for part in same} - {None})
            and (name == "bonus" or values != {field.default})
        ]
        named.append(f"{kind} ({'; '.join(settings)})" if settings else kind)
    return ", ".join(named)


def describe_runs(groups: Sequence[Group]) -> str:
    """Say which agents ran on which problems, for how long and with how many seeds."""
    zs = [z for group in groups if (z := group.problem.zooming_dim) is not None]
    return (
        f"{_kinds(g.agent for g in groups)} on {_kinds(g.problem for g in groups)}. "
        + (f"z {values_of(zs)}; " if zs else "")
        + f"K {values_of((g.episodes for g in groups), budget)}; "
        f"seeds {values_of(len(g.seeds) for g in groups)}."
    )


def describe_searches(studies: Sequence[Tuned]) -> str:
    """Say which agents were tuned, on which problems and at which budgets."""
    if not studies:
        return ""
    return (
        f" Tuned: {', '.join(dict.fromkeys(study.default.kind for study in studies))} on "
        f"{_kinds(problem for study in studies for problem in study.problems)}. "
        f"K {values_of((study.episodes for study in studies), budget)}."
    )

"""Describes an experiment from its plan, so that the text always matches what was run."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import adaq
from analysis.config import show_value
from analysis.grouping import grouped
from analysis.text import budget
from sweeps.plan import Group
from sweeps.tuning.outcome import Tuned


def _values(values: Iterable[Any], show: Callable[[Any], str] = show_value) -> str:
    """List a few values, or give the range of many.

    >>> _values([2, 1, 2]), _values([4, 3, 2, 1]), _values([2.0, "paper"])
    ('1, 2', '1 to 4', '2, paper')
    """
    distinct = sorted(set(values), key=lambda value: (isinstance(value, str), value))
    if len(distinct) > 3 and not isinstance(distinct[-1], str):
        return f"{show(distinct[0])} to {show(distinct[-1])}"
    return ", ".join(map(show, distinct))


def span_of(values: Iterable[float]) -> str:
    """Write a range of values for use in a sentence.

    >>> span_of([4, 2, 3]), span_of([1.0, 1.0])
    ('from 2 to 4', 'at 1')
    """
    ordered = [show_value(value) for value in sorted(set(values))] or ["none"]
    return f"from {ordered[0]} to {ordered[-1]}" if len(ordered) > 1 else f"at {ordered[0]}"


def _kinds(parts: Iterable[adaq.Problem | adaq.Agent]) -> str:
    """Name each kind, with its bonus and the parameters that are not always at their default."""
    named = []
    for kind, same in grouped(parts, lambda part: part.kind).items():
        settings = [
            f"{name} {_values(values)}"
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
        + (f"z {_values(zs)}; " if zs else "")
        + f"K {_values((g.episodes for g in groups), budget)}; "
        f"seeds {_values(len(g.seeds) for g in groups)}."
    )


def describe_searches(studies: Sequence[Tuned]) -> str:
    """Say which agents were tuned, on which problems and at which budgets."""
    if not studies:
        return ""
    return (
        f" Tuned: {', '.join(dict.fromkeys(study.default.kind for study in studies))} on "
        f"{_kinds(problem for study in studies for problem in study.problems)}. "
        f"K {_values((study.episodes for study in studies), budget)}."
    )

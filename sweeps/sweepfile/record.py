"""The key `record`: the functions that a sweep calls at each checkpoint."""

from __future__ import annotations

from typing import Any

from adaq.engine.loop import TALLY
from adaq.errors import InputError
from adaq.recording.functions import Function
from sweeps.plan import Plan
from sweeps.sweepfile.values import as_list, placed, shown

_ID_COLUMNS = ("run_id", "config", "role", "problem", "agent", "seed", "episodes")


def read_record(value: Any, plan: Plan, place: str) -> tuple[Function, ...]:
    """Load the functions. Raise InputError if a name is taken by a column or another function."""
    functions: dict[str, Function] = {}
    for written in as_list(value):
        if not isinstance(written, str | Function):
            raise InputError(
                f'record must list functions, such as "policy_regret" or "mine:depth", '
                f"got {shown(written)} ({place})"
            )
        try:
            function = Function.named(written, plan.folder) if isinstance(written, str) else written
            function.check_signature()
        except InputError as error:
            raise placed(error, f"{place}, record") from None
        first = functions.setdefault(function.name, function)
        if first.call is not function.call or function.name in taken_names(plan):
            owner = "a column of the results" if first is function else first.kind
            raise InputError(
                f"{function.kind} cannot be recorded, since {owner} is called {function.name!r} "
                f"too ({place}). Give the function another name."
            )
    return tuple(functions.values())


def taken_names(plan: Plan) -> set[str]:
    """The columns that a plan's results may have, before anything is recorded."""
    names = {*_ID_COLUMNS, *(TALLY.names or ())}
    for what in ("problem", "agent"):
        classes = {type(getattr(group, what)) for group in plan.groups}
        parameters = {name for cls in classes for name in cls.model_fields}
        names |= parameters | {f"{what}_{name}" for name in (*parameters, "parameters")}
    return names

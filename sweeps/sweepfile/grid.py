"""A `[[problem]]` or `[[agent]]` table, whose lists are the axes of a grid."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

import adaq
from adaq.base.text import listed
from adaq.errors import InputError
from sweeps.sweepfile.ranges import spelled_out
from sweeps.sweepfile.values import (
    accepted,
    as_list,
    as_number,
    build,
    is_tuple,
    placed,
    shown,
    unknown_key,
)

Part = TypeVar("Part", adaq.Problem, adaq.Agent)

_TOP_LEVEL = ("name", "episodes", "seeds", "modules", "record")


@dataclass(frozen=True)
class TableGrid(Generic[Part]):
    """Every combination of a table's values. Its size is known before it is expanded."""

    axes: dict[tuple[str, ...], list[tuple[Any, ...]]]
    """The keys that vary in step, and their values at each step. A `kind` is a class."""
    classes: list[type[Part]]
    place: str
    folder: Path | None
    label: str | None = None
    ranges: Mapping[str, Any] | None = None
    """An agent table's own `tune` table."""

    @property
    def keys(self) -> list[str]:
        """`kind`, and the parameters that the table sets."""
        return [key for keys in self.axes for key in keys]

    @property
    def size(self) -> int:
        """The number of combinations."""
        return math.prod(len(steps) for steps in self.axes.values())

    def __iter__(self) -> Iterator[Part]:
        for steps in itertools.product(*self.axes.values()):
            values = dict(zip(self.keys, itertools.chain(*steps), strict=True))
            model: Part = build(values.pop("kind"), values, self.place)
            try:
                model._check_initialised()
                model._find_code(self.folder)
            except InputError as error:
                raise placed(error, self.place) from error
            yield model


def tables_of(value: Any, header: str, place: str) -> list[dict[str, Any]]:
    """The tables under one header, whether it has single or double brackets."""
    tables = as_list(value)
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(
            f'{header} must be a table: [[{header}]] on a line, then kind = "...", '
            f"got {shown(value)} ({place})"
        )
    return tables


def read_grid(
    table: Mapping[str, Any],
    base: type[Part],
    folder: Path | None,
    place: str,
    optional: str = "",
) -> TableGrid[Part]:
    """Check a table's kinds and keys. Its values are checked as the grid is expanded.

    `optional` names a key that the caller handles, such as "seeds". If a class has a parameter of
    that name, or one called `label` or `together`, the key sets that parameter instead.
    """
    if "kind" not in table:
        near = next((key for key in table if sorted(key.strip().lower()) == sorted("kind")), None)
        hint = f" Did you mean 'kind' for {near!r}?" if near else ""
        raise InputError(f"kind is missing ({place}).{hint} `adaq list` shows the kinds.")
    kinds = axis("kind", table["kind"], place)
    classes = [_class_of(kind, base, folder, place) for kind in kinds]
    parameters = {key: value for key, value in table.items() if key != "kind"}
    taken = {name for cls in classes for name in cls.model_fields}
    if optional not in taken:
        parameters.pop(optional, None)
    own_ranges = base is adaq.Agent and isinstance(parameters.get("tune"), dict)
    ranges = parameters.pop("tune") if own_ranges else None
    label = None if "label" in taken else parameters.pop("label", None)
    if label is not None and not (isinstance(label, str) and label.strip()):
        raise InputError(f"label must be some text in quotes, got {shown(label)} ({place})")
    together = [] if "together" in taken else parameters.pop("together", [])
    for cls in classes:
        _check_keys(cls, parameters, place)
    lists = {key: values_of(classes[0], key, value, place) for key, value in parameters.items()}
    axes = _axes({"kind": classes, **lists}, together, place)
    return TableGrid(axes, classes, place, folder, label and label.strip(), ranges)


def _axes(
    lists: Mapping[str, list[Any]], together: Any, place: str
) -> dict[tuple[str, ...], list[tuple[Any, ...]]]:
    """Join the lists that vary together, and drop repeated steps."""
    nested = isinstance(together, list) and all(isinstance(keys, list) for keys in together)
    partners: dict[str, tuple[str, ...]] = {}
    for keys in together if nested else [together]:
        if not (isinstance(keys, list) and all(isinstance(key, str) for key in keys)):
            raise InputError(
                f'together must list keys, such as ["action_dim", "flat_dims"], '
                f"got {shown(keys)} ({place})"
            )
        for key in keys:
            if key not in lists:
                raise unknown_key(key, list(lists), "the table with together", place)
            if key in partners:
                raise InputError(f"together names {key} twice ({place})")
            partners[key] = tuple(keys)
        if len({len(lists[key]) for key in keys}) > 1:
            counts = listed(f"{len(lists[key])} for {key}" for key in keys)
            raise InputError(f"together needs lists of one length, got {counts} ({place})")
    axes = {}
    for keys in dict.fromkeys(partners.get(key, (key,)) for key in lists):
        steps = zip(*(lists[key] for key in keys), strict=True)
        # In Python True == 1, so keep them apart: the `true` in [1, true] must be refused later.
        distinct = {(step, *(isinstance(item, bool) for item in step)): step for step in steps}
        axes[keys] = list(distinct.values())
    return axes


def values_of(cls: type[BaseModel], key: str, value: Any, place: str) -> list[Any]:
    """List a parameter's values on the grid.

    For a parameter that takes a tuple, `[1, 2]` is one value and `[[1, 2], [3, 4]]` is two. If it
    also takes a single number, `[1, 2]` is two values.
    """
    options = accepted(cls, key)
    value = spelled_out(key, value, options, place)
    if not (isinstance(value, list) and any(map(is_tuple, options))):
        return axis(key, value, place)
    flat = not any(isinstance(item, list) for item in value)
    values = []
    for item in [value] if flat and not {int, float} & {*options} else value:
        if isinstance(item, list):
            values.append(numbers := tuple(map(as_number, item)))
            if not all(type(number) in (int, float) for number in numbers):
                raise InputError(f"{key} must be a list of numbers, got {shown(item)} ({place})")
        else:
            values += axis(key, item, place)
    return values or axis(key, value, place)


def axis(key: str, value: Any, place: str) -> list[Any]:
    """Read one value or a list of values as a list."""
    values = as_list(value)
    if not values:
        raise InputError(f"{key} must have at least one value, got [] ({place})")
    for item in values:
        # None and classes come only from a dict.
        if not isinstance(item, int | float | str | type | None):
            raise InputError(
                f"{key} must be a number, text, true or false, or a list of those, "
                f"got {shown(item)} ({place})"
            )
    return values


def _check_keys(
    cls: type[adaq.Problem | adaq.Agent], parameters: Mapping[str, Any], place: str
) -> None:
    key = next((key for key in parameters if key not in cls.model_fields), None)
    if key in _TOP_LEVEL:
        raise InputError(f"{key} must be at the top, above the first table ({place})")
    arguments = {n: a for n, a in cls._init_arguments().items() if n not in cls.model_fields}
    for name, argument in arguments.items():
        if name == key or argument.default is argument.empty:
            raise placed(cls._init_error(f"takes {name}, which a sweep cannot set"), place)
    if key is not None and isinstance(value := getattr(cls, key, None), int | float | str):
        raise InputError(
            f"{key} is a constant of {cls.kind}, and not a parameter ({place}). To make it one, "
            f"annotate it: `{key}: {type(value).__name__} = {value!r}`"
        )
    if key is not None:
        raise unknown_key(key, ["kind", *cls.model_fields, "label", "together"], cls.kind, place)


def _class_of(kind: Any, base: type[Part], folder: Path | None, place: str) -> type[Part]:
    if isinstance(kind, type):
        if not issubclass(kind, base):
            raise InputError(f"{kind.__name__} is not an adaq.{base.__name__} ({place})")
        return kind
    if not isinstance(kind, str):
        raise InputError(f"kind must be text in quotes, got {shown(kind)} ({place})")
    find_class: Any = adaq.problem_class if base is adaq.Problem else adaq.agent_class
    try:
        found: type[Part] = find_class(kind.strip(), folder)
    except InputError as error:
        raise placed(error, place) from None
    return found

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
from adaq.errors import InputError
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

    classes: list[type[Part]]
    axes: dict[str, list[Any]]
    place: str
    folder: Path | None
    label: str | None = None
    ranges: Mapping[str, Any] | None = None
    """An agent table's own `tune` table."""

    @property
    def size(self) -> int:
        """The number of combinations."""
        return len(self.classes) * math.prod(len(values) for values in self.axes.values())

    def __iter__(self) -> Iterator[Part]:
        for cls in self.classes:
            for values in itertools.product(*self.axes.values()):
                model = build(cls, dict(zip(self.axes, values, strict=True)), self.place)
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
    that name, or one called `label`, the key sets that parameter instead.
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
    for cls in classes:
        _check_keys(cls, parameters, place)
    axes = {key: values_of(classes[0], key, value, place) for key, value in parameters.items()}
    return TableGrid(classes, axes, place, folder, label and label.strip(), ranges)


def values_of(cls: type[BaseModel], key: str, value: Any, place: str) -> list[Any]:
    """List a parameter's values on the grid.

    For a parameter that takes a tuple, `[1, 2]` is one value and `[[1, 2], [3, 4]]` is two. If it
    also takes a single number, `[1, 2]` is two values.
    """
    options = accepted(cls, key)
    if not (isinstance(value, list) and any(map(is_tuple, options))):
        return axis(key, value, place)
    flat = not any(isinstance(item, list) for item in value)
    listed = [value] if flat and not {int, float} & {*options} else value
    values = []
    for item in listed:
        if isinstance(item, list):
            values.append(numbers := tuple(map(as_number, item)))
            if not all(type(number) in (int, float) for number in numbers):
                raise InputError(f"{key} must be a list of numbers, got {shown(item)} ({place})")
        else:
            values += axis(key, item, place)
    return list(dict.fromkeys(values)) or axis(key, value, place)


def axis(key: str, value: Any, place: str) -> list[Any]:
    """Read one value or a list of values as a list without duplicates."""
    values = as_list(value)
    if not values:
        raise InputError(f"{key} must have at least one value, got [] ({place})")
    for item in values:
        # None and classes come only from a dict.
        if not isinstance(item, int | float | str | type | None):
            hint = ". A range belongs in [tune]" if isinstance(item, dict) else ""
            raise InputError(
                f"{key} must be a number, text, true or false, or a list of those, "
                f"got {shown(item)} ({place}){hint}"
            )
    # In Python True == 1, so keep them apart: the `true` in [1, true] must be refused later.
    return list({(isinstance(item, bool), item): item for item in values}.values())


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
        raise unknown_key(key, ["kind", *cls.model_fields, "label"], cls.kind, place)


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

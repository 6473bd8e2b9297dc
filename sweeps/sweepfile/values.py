"""Reads values in the ways that people type them, and rewords pydantic's errors.

An error gives the rule, the value and the place:

    power must be at least 1, got 0.5 (sweep.toml, problem 2)
"""

from __future__ import annotations

import json
import re
import types
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from adaq.errors import InputError, suggest
from adaq.errors.locations import explain

Model = TypeVar("Model", bound=BaseModel)

_DECIMAL = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_POWER = re.compile(r"(\d{1,4})\s*(?:\^|\*\*)\s*(-?\d{1,2})")
_RULES = {
    "greater_than_equal": "at least {ge}",
    "greater_than": "above {gt}",
    "less_than_equal": "at most {le}",
    "less_than": "below {lt}",
    "literal_error": "{expected}",
    "finite_number": "a finite number",
    "int_parsing_size": "a smaller number",
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "a number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    "string_type": "text in quotes",
    "tuple_type": "a list of numbers, such as [0.2, 0.5]",
    "list_type": "annotated in its class as tuple[float, ...], and not as a list",
    "too_long": "a list of at most {max_length} numbers",
    "too_short": "a list of at least {min_length} numbers",
}


def as_number(value: Any) -> Any:
    """Read "1e7", "10_000_000" and "2^24" as numbers; whole ones become int. Keep anything else.

    >>> [as_number(value) for value in (1e7, " 1E7", "2^-1", "paper")]
    [10000000, 10000000, 0.5, 'paper']
    """
    if isinstance(value, str) and len(text := value.strip().replace("\u2212", "-")) < 100:
        if (power := _POWER.fullmatch(text)) and int(power[1]) > 0:
            value = int(power[1]) ** int(power[2])
        elif _DECIMAL.fullmatch(text):
            exact = Decimal(text)
            value = int(exact) if exact == int(exact) else float(exact)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value


def as_list(value: Any) -> list[Any]:
    """Wrap a value in a list, unless it is one already."""
    return value if isinstance(value, list) else [value]


def shown(value: object) -> str:
    """Write a value for a message: as TOML spells it, and cut to 80 characters."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else f"{text[:77]}..."


def accepted(model: type[BaseModel], name: str) -> list[Any]:
    """The types and the literal values that a field takes."""
    return list(_alternatives(model.model_fields[name].annotation))


def is_tuple(option: Any) -> bool:
    """Whether this is a type such as `tuple[float, ...]`."""
    return tuple in (option, get_origin(option))


def as_written(model: BaseModel, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Convert parameters to a table's values. Nest a tuple that would be misread as a grid."""

    def written(name: str, value: Any) -> Any:
        if not isinstance(value, tuple):
            return value
        return [list(value)] if {int, float} & {*accepted(type(model), name)} else list(value)

    return {name: written(name, value) for name, value in parameters.items()}


def coerce(model: type[BaseModel], name: str, value: Any, place: str) -> Any:
    """Convert a value to the form that its field expects: "1e3" to 1000, "Paper" to "paper"."""
    options = accepted(model, name)
    numeric = any(option in (int, float) or type(option) in (int, float) for option in options)
    if isinstance(value, bool) and numeric and bool not in options:
        raise InputError(f"{name} must be a number, got {shown(value)} ({place})")
    if isinstance(value, str):
        if str in options or value in options:
            return value
        for option in options:
            if isinstance(option, str) and option.casefold() == value.strip().casefold():
                return option
    if numeric:
        return as_number(value)
    return value.strip() if isinstance(value, str) and bool in options else value


def build(model: type[Model], values: Mapping[str, Any], place: str) -> Model:
    """Validate a table whose keys are known to be the model's fields."""
    spelled = {name: coerce(model, name, value, place) for name, value in values.items()}
    try:
        return model(**spelled)
    except ValidationError as error:
        raise InputError(f"{_error_message(model, error.errors())} ({place})") from None
    except Exception as error:  # A user's own validator may raise anything.
        raise placed(error, place) from error


def placed(error: Exception, place: str) -> InputError:
    """Turn an error into an InputError whose first sentence ends with the place in the file."""
    text = explain(error)
    first, *rest = re.split(r"\. (?=[A-Z])", text, maxsplit=1)
    return InputError(". ".join([f"{first.removesuffix('.')} ({place})", *rest]))


def unknown_key(key: str, known: list[str], owner: str, place: str) -> InputError:
    """The error for a key that `owner` does not have."""
    return InputError(
        f"{owner} has no key {key!r} ({place}).{suggest(key, known)} "
        f"Its keys are: {', '.join(known)}."
    )


def _alternatives(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif origin in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif origin is Literal:
        yield from get_args(annotation)
    else:
        yield annotation


def _error_message(model: type[BaseModel], errors: list[ErrorDetails]) -> str:
    first = errors[0]
    message = first["msg"].removeprefix("Value error, ").rstrip(".")
    if not first["loc"]:
        return message
    name, value = str(first["loc"][0]), first["input"]
    if first["type"] == "missing" and len(first["loc"]) > 1:
        return f"{name} has too few numbers, got {shown(value)}"
    if first["type"] == "missing":
        return f"{name} is missing, and has no default"
    if first["type"] not in _RULES:
        return message if name in message else f"{name}: {message}, got {shown(value)}"
    # A field with a union type gives one error for each member of the union.
    rules = dict.fromkeys(_rule(e) for e in errors if e["loc"][:1] == (name,))
    words = [option for option in accepted(model, name) if isinstance(option, str)]
    hint = suggest(value, words) if isinstance(value, str) else ""
    name = f"each number of {name}" if isinstance(first["loc"][-1], int) else name
    complaint = f"{name} must be {' or '.join(rules)}, got {shown(value)}"
    return f"{complaint}.{hint}" if hint else complaint


def _rule(error: ErrorDetails) -> str:
    if error["type"] not in _RULES:
        return error["msg"]
    context = error.get("ctx", {})
    limits = {key: x if isinstance(x, str) else shown(x) for key, x in context.items()}
    return _RULES[error["type"]].format(**limits).replace("'", '"')

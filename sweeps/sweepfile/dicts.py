"""Reads a sweep given as a Python dict. A table may also be a Problem or Agent object."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

import adaq
from adaq.errors import InputError
from adaq.recording.functions import Function
from sweeps.sweepfile.source import SweepText
from sweeps.sweepfile.values import as_written

TITLE = "the sweep"
_PARTS = adaq.Problem, adaq.Agent


def read_dict(sweep: Mapping[str, Any]) -> SweepText:
    """Read a dict as a sweep file in the working folder. A `kind` may be a class or an object."""
    tables = _tables(sweep, "sweep")
    return SweepText(TITLE, "sweep", tomlkit.dumps(_for_toml(tables)), tables, Path.cwd())


def _tables(value: Any, key: str) -> Any:
    """Convert a Python value to the types that a TOML parser returns."""
    if key == "record" and callable(value):
        return Function(value)
    if isinstance(value, _PARTS):
        given = {
            name: v for name, v in value.parameters().items() if name in value.model_fields_set
        }
        return {"kind": type(value), **as_written(value, given)}
    if isinstance(value, type) and issubclass(value, _PARTS):
        return value if key == "kind" else {"kind": value}
    if isinstance(value, Mapping):
        table = {str(name): _tables(item, str(name)) for name, item in value.items()}
        is_object = isinstance(value.get("kind"), _PARTS)
        return table.pop("kind") | table if is_object else table
    if isinstance(value, list | tuple | range):
        return [_tables(item, key) for item in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return _tables(value.tolist(), key)
    if isinstance(value, Path):
        return str(value)
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(
        f"{key} must be a number, text, a list, a dict, a problem or an agent, "
        f"got {type(value).__name__} ({TITLE})"
    )


def _for_toml(value: Any) -> Any:
    """Replace each class and function by its kind. Drop None, which TOML cannot express."""
    if isinstance(value, dict):
        return {key: _for_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_for_toml(item) for item in value if item is not None]
    named = isinstance(value, Function) or (isinstance(value, type) and issubclass(value, _PARTS))
    return value.kind if named else value

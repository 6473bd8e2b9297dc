"""Serializing the attributes of a user's object, and a random generator, without pickle."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaq.base.component import AS_GIVEN, Component
from adaq.base.task import RunTask
from adaq.engine.memory import Arrays
from adaq.errors import RunError
from adaq.partitions.cells import Cell, Child
from adaq.partitions.partition import Partition

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "dict": dict}


def attributes(user: Component) -> dict[str, Any]:
    """Return what a run has put on its copy of the object, changed parameters included."""
    own, given = dict(vars(user)), vars(user)[AS_GIVEN]
    for name in (AS_GIVEN, *(name for name, value in given.items() if own[name] is value)):
        del own[name]
    return own | (user.__pydantic_private__ or {})


class _Writer:
    """Turns values into JSON, with their arrays set aside. Raises TypeError if it cannot."""

    def __init__(self, path: str) -> None:
        self.arrays: Arrays = {}
        self._path, self._seen = path, set[int]()
        self._partitions: list[Partition] = []

    def encode(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, RunTask):
            return ["task", hasattr(value, "was_read")]
        if isinstance(value, Cell):
            return ["cell", [isinstance(value, Child), *map(self.encode, value)]]
        if type(value) is Partition:
            if value not in self._partitions:
                self._partitions.append(value)
                self.arrays |= value._saved(f"{self._path}.partition{len(self._partitions)}")
            return ["partition", [self._partitions.index(value) + 1, *value._made_with]]
        view = isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray)
        if isinstance(value, np.ndarray | list | dict):
            # Two names for one array or list would come back as two separate ones.
            owner = id(value.base if view else value)  # type: ignore[union-attr]
            if owner in self._seen:
                raise TypeError("an array or a list that another attribute has too")
            self._seen.add(owner)
        if (
            type(value) is np.ndarray or isinstance(value, np.generic)
        ) and not value.dtype.hasobject:
            name = f"{self._path}.{len(self.arrays)}"
            self.arrays[name] = np.asarray(value)
            return ["scalar" if isinstance(value, np.generic) else "array", name]
        if type(value) in _CONTAINERS.values():
            items = list(value.items()) if isinstance(value, dict) else value
            return [type(value).__name__, list(map(self.encode, items))]
        raise TypeError(f"a {type(value).__name__}")


class _Reader:
    def __init__(self, path: str, arrays: Mapping[str, NDArray[Any]], task: Any) -> None:
        self._path, self._arrays, self._task = path, arrays, task
        self._partitions: dict[int, Partition] = {}

    def decode(self, code: Any) -> Any:
        if not isinstance(code, list):
            return code
        kind, content = code
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(self.decode, content))
        if kind == "task":
            if content:
                object.__setattr__(self._task, "was_read", True)
            return self._task
        if kind == "cell":
            is_child, partition, *where = map(self.decode, content)
            return partition._classes[is_child](partition, *where)
        if kind == "partition":
            number, *arguments, bins = content
            if number not in self._partitions:
                self._partitions[number] = made = Partition(self._task, *arguments, bins=bins)
                made._restore(f"{self._path}.partition{number}", self._arrays)
            return self._partitions[number]
        return self._arrays[content][()] if kind == "scalar" else np.array(self._arrays[content])


def obstacle(user: Component) -> str | None:
    """Say which attribute keeps an object from being saved, if any does."""
    writer = _Writer("")
    for name, value in attributes(user).items():
        try:
            writer.encode(value)
        except (TypeError, RecursionError) as error:
            return f"self.{name} holds {error if isinstance(error, TypeError) else 'itself'}"
    return None


def save(user: Component | None, rng: np.random.Generator, path: str) -> Arrays:
    if user and (why := obstacle(user)):
        raise RunError(f"the {path} cannot be saved without pickle: {why}")
    writer = _Writer(path)
    text = json.dumps(writer.encode((rng.bit_generator.state, attributes(user) if user else {})))
    return writer.arrays | {path: np.frombuffer(text.encode(), np.uint8)}


def restore(
    user: Component,
    rng: np.random.Generator,
    path: str,
    arrays: Mapping[str, NDArray[Any]],
    task: RunTask | None = None,
) -> None:
    code = json.loads(arrays[path].tobytes())
    rng.bit_generator.state, saved = _Reader(path, arrays, task).decode(code)
    for name, value in saved.items():
        private = user.__pydantic_private__ or {}
        (private if name in private else vars(user))[name] = value

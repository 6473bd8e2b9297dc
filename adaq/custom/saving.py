"""Writing down the attributes of a user's object, and a generator, with no pickle."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaq.component import AS_GIVEN, Component
from adaq.engine.memory import Arrays
from adaq.errors import RunError

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "dict": dict}


def attributes(user: Component) -> dict[str, Any]:
    """Return what a run has put on its copy of the object, changed parameters included."""
    own, given = dict(vars(user)), vars(user)[AS_GIVEN]
    for name in (AS_GIVEN, *(name for name, value in given.items() if own[name] is value)):
        del own[name]
    return own | (user.__pydantic_private__ or {})


def _encode(value: Any, path: str, arrays: Arrays, seen: set[int]) -> Any:
    """Return JSON for the value, with its arrays set aside. Raises TypeError if there is none."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    view = isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray)
    if isinstance(value, np.ndarray | list | dict):
        # Two names for one array or list would come back as two separate ones.
        owner = id(value.base if view else value)  # type: ignore[union-attr]
        if owner in seen:
            raise TypeError("a value that two attributes share")
        seen.add(owner)
    if (type(value) is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        name = f"{path}.{len(arrays)}"
        arrays[name] = np.asarray(value)
        return ["scalar" if isinstance(value, np.generic) else "array", name]
    if type(value) in _CONTAINERS.values():
        items = list(value.items()) if isinstance(value, dict) else value
        return [type(value).__name__, [_encode(item, path, arrays, seen) for item in items]]
    raise TypeError(f"a {type(value).__name__}")


def _decode(code: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    if not isinstance(code, list):
        return code
    kind, content = code
    if kind in _CONTAINERS:
        return _CONTAINERS[kind](_decode(item, arrays) for item in content)
    return arrays[content][()] if kind == "scalar" else np.array(arrays[content])


def can_save(user: Component) -> bool:
    try:
        _encode(attributes(user), "", {}, set())
    except (TypeError, RecursionError):
        return False
    return True


def save(user: Component | None, rng: np.random.Generator, path: str) -> Arrays:
    arrays: Arrays = {}
    state = (rng.bit_generator.state, attributes(user) if user else {})
    try:
        text = json.dumps(_encode(state, path, arrays, set()))
    except TypeError as error:
        raise RunError(f"the {path} cannot be saved without pickle: it holds {error}") from None
    return arrays | {path: np.frombuffer(text.encode(), np.uint8)}


def restore(
    user: Component, rng: np.random.Generator, path: str, arrays: Mapping[str, NDArray[Any]]
) -> None:
    rng.bit_generator.state, saved = _decode(json.loads(arrays[path].tobytes()), arrays)
    for name, value in saved.items():
        private = user.__pydantic_private__ or {}
        (private if name in private else vars(user))[name] = value

"""Gymnasium's spaces as adaq's: each point is laid out as one flat row of numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.mdps.gym_registry import import_gymnasium
from adaq.spaces import Box, Discrete, Space

# An integer coordinate of a Box with more values than this is taken as continuous, and rounded.
# Agents on a grid would otherwise need a cell for each value.
MOST_LEVELS = 256


class _Leaf(NamedTuple):
    """A space that holds no others, and the keys that lead to it through tuples and dicts."""

    keys: tuple[Any, ...]
    space: Any
    low: Floats
    high: Floats
    whole: Any
    """Which coordinates are discrete."""


def _leaves(space: Any, keys: tuple[Any, ...], what: str) -> Iterator[_Leaf]:
    spaces = import_gymnasium().spaces
    if isinstance(space, spaces.Tuple | spaces.Dict):
        is_dict = isinstance(space, spaces.Dict)
        for key, inner in space.spaces.items() if is_dict else enumerate(space.spaces):
            yield from _leaves(inner, (*keys, key), what)
        return
    if isinstance(space, spaces.Box) and space.is_bounded():
        low, high = (np.asarray(bound, float).ravel() for bound in (space.low, space.high))
        whole = (low == high) | ((space.dtype.kind != "f") & (high - low < MOST_LEVELS))
    elif isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
        binary = isinstance(space, spaces.MultiBinary)
        sizes = (
            np.full(space.shape, 2) if binary else getattr(space, "nvec" if space.shape else "n")
        )
        low = np.zeros(np.size(sizes)) + np.ravel(getattr(space, "start", 0))
        high, whole = low + np.ravel(sizes) - 1, np.ones(len(low), bool)
    else:
        raise InputError(
            f"{what} must be a bounded Box, a Discrete, MultiDiscrete or MultiBinary, or a Tuple "
            f"or Dict of those, got {space}"
        )
    yield _Leaf(keys, space, low, high, whole)


class FlatSpace:
    """Carries points between a Gymnasium space and `ours`, whose discrete values start at 0."""

    def __init__(self, theirs: Any, what: str) -> None:
        self._theirs = theirs
        self._leaves = list(_leaves(theirs, (), what))
        if not self._leaves:
            raise InputError(f"{what} is empty")
        low, high, whole = map(np.concatenate, list(zip(*self._leaves, strict=True))[2:])
        self._start = np.where(whole, low, 0.0)
        levels = np.where(whole, high - low + 1, 0).astype(int).tolist()
        self.ours: Space
        if all(levels):
            self.ours = Discrete(*levels)
        elif any(levels):
            self.ours = Space(low - self._start, high - self._start, tuple(levels), scalar=False)
        else:
            self.ours = Box(low, high)

    def flatten(self, point: Any) -> Floats:
        pieces = []
        for leaf in self._leaves:
            piece = point
            for key in leaf.keys:
                piece = piece[key]
            pieces.append(np.ravel(piece))
        row = np.concatenate(pieces, dtype=float)
        # A row of the wrong length is left for the run to report.
        return row - self._start if len(row) == len(self._start) else row

    def unflatten(self, point: Any) -> Any:
        row, leaves = np.ravel(point) + self._start, iter(self._leaves)

        def build(space: Any) -> Any:
            nonlocal row
            inner = getattr(space, "spaces", None)
            if isinstance(inner, tuple):
                return tuple(map(build, inner))
            if inner is not None:
                return {key: build(each) for key, each in inner.items()}
            size = len(next(leaves).low)
            piece, row = row[:size].reshape(space.shape), row[size:]
            value = (piece if space.dtype.kind == "f" else np.rint(piece)).astype(space.dtype)
            return value.item() if hasattr(space, "n") and not space.shape else value

        return build(self._theirs)

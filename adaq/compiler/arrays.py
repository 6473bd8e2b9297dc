"""Primitives on arrays: making them, views of them, and single items."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from adaq.compiler.emitter import Emitter
from adaq.compiler.kinds import (
    NONE,
    REAL,
    WORD,
    Array,
    Obstacle,
    Value,
    class_of,
    is_number,
    is_tuple,
    known,
    number,
    pack,
)
from adaq.compiler.numbers import converted
from adaq.compiler.registry import model, primitive

OUT_OF_RANGE = "an index is out of range"


def layout_of(array: Value) -> tuple[Any, Sequence[Any], Sequence[Any]]:
    """Return an array's address, shape and strides."""
    data, *rest = array.words
    if array.kind.length is not None:
        return data, [WORD(array.kind.length)], [WORD(array.kind.dtype.itemsize)]
    return data, rest[: array.kind.ndim], rest[array.kind.ndim :]


def _view(array: Value, data: Any, shape: Sequence[Any], strides: Sequence[Any]) -> Value:
    return Value(Array(array.kind.dtype, len(shape), array.kind.owner), (data, *shape, *strides))


def _numbers(words: Sequence[Any]) -> Value:
    return pack(number(int, word) for word in words)


def _words(out: Emitter, numbers: Value) -> list[Any]:
    """Return the words of a shape, which is a tuple of integers or a single integer."""

    def whole(value: Value) -> Value:
        if not is_index(class_of(value.kind)):
            raise Obstacle
        return number(int, converted(out, value, int).word)

    return [
        out.each(whole, n).word for n in (numbers.fields if is_tuple(numbers.kind) else [numbers])
    ]


def is_index(cls: type) -> bool:
    return cls is int or issubclass(cls, np.integer)


for _name, _get in {
    "shape": lambda _, a: _numbers(layout_of(a)[1]),
    "strides": lambda _, a: _numbers(layout_of(a)[2]),
    "ndim": lambda _, a: known(a.kind.ndim),
    "dtype": lambda _, a: known(a.kind.dtype),
}.items():
    model(getattr(np.ndarray, _name))(primitive(_get))


@primitive
def allocate(out: Emitter, shape: Value, dtype: Value) -> Value:
    """Allocate an uninitialised array in C order."""
    b, lengths, item = out.b, _words(out, shape), dtype.kind.value
    if not is_number(item.type):
        raise Obstacle(f"it makes an array of {item}")
    strides = [WORD(item.itemsize)]
    for length in reversed(lengths):
        either = b.or_(length, strides[0])  # This refuses a negative length too.
        out.hand_over_if(b.icmp_unsigned(">=", either, WORD(1 << 31)), "an array is too large")
        strides.insert(0, b.mul(length, strides[0]))
    return Value(
        Array(item, len(lengths), "call"), (out.allocate(strides[0]), *lengths, *strides[1:])
    )


@primitive
def restrided(out: Emitter, array: Value, shape: Value, strides: Value) -> Value:
    """Return a view with any shape and strides."""
    return _view(array, array.words[0], _words(out, shape), _words(out, strides))


@primitive
def address_of(_: Emitter, array: Value) -> Value:
    return number(int, array.words[0])


@primitive
def may_overlap(_: Emitter, one: Value, other: Value) -> Value:
    return known({one.kind.owner, other.kind.owner} not in ({"call", "run"}, {"call", "all"}))


def _stored_as(dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "f":
        return REAL if dtype.itemsize == 8 else ir.FloatType()
    return ir.IntType(8 * dtype.itemsize)


def _region(array: Value, given: Value) -> str:
    return given.kind.value or {"call": "made", "run": "kept"}.get(array.kind.owner, "")


@primitive
def load(out: Emitter, array: Value, region: Value = NONE) -> Value:
    """Return the item of a 0-d array."""
    dtype = array.kind.dtype
    word = out.load(array.words[0], _stored_as(dtype), _region(array, region))
    if dtype.kind == "f":
        return number(dtype.type, out.b.fpext(word, REAL))
    return number(dtype.type, (out.b.sext if dtype.kind == "i" else out.b.zext)(word, WORD))


@primitive
def store(out: Emitter, array: Value, item: Value, region: Value = NONE) -> Value:
    """Set the item of a 0-d array."""
    dtype, owner = array.kind.dtype, array.kind.owner
    if owner == "all":
        raise Obstacle("it changes an array that all runs share. Make the array in setup")
    narrow = out.b.fptrunc if dtype.kind == "f" else out.b.trunc
    word = narrow(converted(out, item, dtype.type).word, _stored_as(dtype))
    out.store(array.words[0], word, _region(array, region), undoable=owner != "call")
    return NONE


def _checked(out: Emitter, index: Any, length: Any) -> Any:
    """Check bounds, and wrap a negative index. A valid non-negative one costs one comparison."""
    if out.trusted:
        return index
    b, arms = out.b, [(out.block(), [number(int, index)])]
    branch = b.cbranch(b.icmp_unsigned("<", index, length), arms[0][0], unlikely := out.block())
    branch.set_weights([1000, 1])
    b.position_at_end(unlikely)
    from_end = b.add(index, length)
    out.hand_over_if(b.icmp_unsigned(">=", from_end, length), OUT_OF_RANGE)
    return out.merge([*arms, (b.block, [number(int, from_end)])])[0].word


@primitive
def checked(out: Emitter, index: Value, length: Value) -> Value:
    return number(int, _checked(out, converted(out, index, int).word, length.word))


@primitive
def view(out: Emitter, array: Value, *index: Value) -> Value:
    """Index by integers, slices, None and `...`. The result is always an array, possibly 0-d."""
    b, (data, shape, strides) = out.b, layout_of(array)
    classes = [class_of(part.kind) for part in index]
    if classes == [str] and index[0].kind.value in (array.kind.dtype.names or ()):
        dtype, offset = array.kind.dtype.fields[index[0].kind.value]
        # The only struct is the kernel's `io`. Its inputs are never written, so no undo is needed.
        return Value(Array(dtype, 0, "call"), (b.add(data, WORD(offset)),))
    spare = len(shape) - sum(cls not in (type(None), type(...)) for cls in classes)
    if spare < 0 or classes.count(type(...)) > 1:
        raise Obstacle
    axes, kept = list(zip(shape, strides, strict=True)), []
    for part, cls in zip(index, classes, strict=True):
        if cls is type(None):
            kept.append((WORD(1), WORD(0)))
        elif cls is type(...):
            kept += [axes.pop(0) for _ in range(spare)]
        elif cls is slice:
            length, stride = axes.pop(0)
            start, _, step, count = _words(out, out.call(slice.indices, part, number(int, length)))
            data = b.add(data, b.mul(start, stride))
            kept.append((count, b.mul(step, stride)))
        else:
            (length, stride), (at,) = axes.pop(0), _words(out, pack([part]))
            data = b.add(data, b.mul(_checked(out, at, length), stride))
    kept += axes
    return _view(array, data, [n for n, _ in kept], [stride for _, stride in kept])

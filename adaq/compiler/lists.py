"""Primitives on lists and tuples. They check no index: the models that use them do."""

import operator
from typing import Any

from adaq.compiler.attributes import Attributes
from adaq.compiler.emitter import Emitter
from adaq.compiler.kinds import (
    NONE,
    WORD,
    Known,
    List,
    Obstacle,
    Value,
    class_of,
    general,
    is_plain_data,
    is_tuple,
    join,
    known,
    number,
    pack,
    widened,
)
from adaq.compiler.places import place_of
from adaq.compiler.registry import example, is_constant, model, primitive

_LENGTH, _CAPACITY, _ITEMS = range(3)


def _part(out: Emitter, items: Value, position: int) -> Any:
    value = number(int, out.load(out.offset(items.words[0], position)))
    return (value if items.kind.owner == "call" else out.never_changes(value)).word


def _address(out: Emitter, items: Value, index: Any, kind: Any) -> Any:
    return out.b.add(_part(out, items, _ITEMS), out.b.mul(index, WORD(8 * len(kind.layout))))


def _name(kind: List) -> str:
    """Return what the user calls a list that persists from one call to the next."""
    site: Any = place_of(kind.site)
    return site.name if isinstance(site.holder, Known) else f"self.{site.name}"


def _require_own(out: Attributes, items: Value, *, resizes: bool) -> None:
    if items.kind.owner == "all":
        raise Obstacle(f"it changes {_name(items.kind)}, a list that all runs share")
    if resizes and items.kind.owner == "run":
        out.refuse_store(items.kind.site, f"the list {_name(items.kind)} changes its length")


@primitive
def new_list(out: Emitter) -> Value:
    header = out.allocate(WORD(24))
    for position in (_LENGTH, _CAPACITY, _ITEMS):
        out.store(out.offset(header, position), WORD(0))
    return Value(List(out.path, "call"), (header,))


@primitive
def as_tuple(_: Emitter, items: Value) -> Value:
    """Return a new list, which nothing else holds, as a tuple."""
    return Value(List(items.kind.site, "call", tuple), items.words)


@model(len, on=[(list, tuple)])
@primitive
def _length(out: Emitter, items: Value) -> Value:
    if isinstance(items.kind, List):
        return number(int, _part(out, items, _LENGTH))
    return known(len(items.kind.fields))


@primitive
def is_fixed(_: Emitter, items: Value) -> Value:
    """Whether this is a tuple whose length is known while compiling."""
    return known(is_tuple(items.kind))


@model(operator.getitem, on=[tuple, (int, slice)])
@primitive
def _of_tuple(out: Emitter, items: Value, index: Value) -> Value:
    """Take a constant index or slice while compiling, so that each item keeps its own kind."""
    parts = index.fields if class_of(index.kind) is slice else [index]
    if not (is_tuple(items.kind) and all(is_constant(part.kind) for part in parts)):
        return out.call(list.__getitem__, items, index)
    at = slice(*(example(p.kind) for p in parts)) if len(parts) > 1 else index.kind.value
    try:
        found = items.fields[at]
    except (IndexError, TypeError, ValueError):
        out.hand_over("an index is out of range")
    return pack(found) if isinstance(found, list) else found


@primitive
def item_at(out: Emitter, items: Value, index: Value) -> Value:
    if isinstance(items.kind, List):
        if (kind := out.kind_at(items.kind.site)) is None:
            out.hand_over()
        value = out.load_value(_address(out, items, index.word, kind), kind)
        fixed = items.kind.owner != "call" and isinstance(kind, List)
        return out.never_changes(value) if fixed else value
    if not items.kind.fields:
        out.hand_over()
    kind = join(*items.kind.fields)
    words, *others = (widened(out.b, field, kind) for field in items.fields)
    for position, other in enumerate(others, 1):
        here = out.b.icmp_signed("==", index.word, WORD(position))
        words = tuple(out.b.select(here, *pair) for pair in zip(other, words, strict=True))
    return Value(kind, words)


@primitive
def put_item(out: Attributes, items: Value, index: Value, item: Value) -> Value:
    _require_own(out, items, resizes=False)
    site, persists = items.kind.site, items.kind.owner == "run"
    widens = not persists or is_plain_data(item.kind)
    kind = out.kind_at(site, general(item.kind) if widens else None)
    address = _address(out, items, index.word, kind or item.kind)
    if persists:
        out.write_state(address, site, item, f"an item of {_name(items.kind)}")
    else:
        out.store_value(address, item, kind or item.kind, undoable=False)
        out.pin()
    return NONE


@model(list.append)
@primitive
def _append(out: Attributes, items: Value, item: Value) -> Value:
    _require_own(out, items, resizes=True)
    b, header, length = out.b, items.words[0], _part(out, items, _LENGTH)
    kind: Any = out.kind_at(items.kind.site, general(item.kind))
    size = WORD(8 * len(kind.layout))
    with b.if_then(b.icmp_signed("==", length, _part(out, items, _CAPACITY)), likely=False):
        capacity = b.add(b.mul(length, WORD(2)), WORD(16))
        room = out.allocate(b.mul(capacity, size))
        out.copy_bytes(room, _part(out, items, _ITEMS), b.mul(length, size))
        out.store(out.offset(header, _CAPACITY), capacity)
        out.store(out.offset(header, _ITEMS), room)
    out.store_value(_address(out, items, length, kind), item, kind, undoable=False)
    out.store(header, b.add(length, WORD(1)))
    out.pin()
    return NONE


@primitive
def shorten(out: Attributes, items: Value, length: Value) -> Value:
    _require_own(out, items, resizes=True)
    out.store(items.words[0], length.word)
    return NONE

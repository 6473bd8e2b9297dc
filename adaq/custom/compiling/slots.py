"""Attributes that compiled code assigns to, as in `self.t += 1`.

Each has a *slot*: a few words of memory for a number, None, or a tuple of those. Its type, called
its *kind*, starts as that of the value that `setup` left. Code that assigns a wider value, such as
a float to `self.total = 0`, fails to compile, and notes the kind that it needs for the next try.
"""

import struct
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_model

from adaq.custom.compiling.reasons import refusal
from adaq.engine.memory import vector

UNSET: Any = object()
"""The value of an attribute that has yet to be assigned."""
_WORD = ir.IntType(64)
_PLAIN = {bool: types.boolean, int: types.int64, float: types.float64, type(None): types.none}


class Widening:
    """The kinds that one class's code has asked for."""

    def __init__(self) -> None:
        self._wider: dict[tuple[str, Any], Any] = {}
        self.count = 0
        """Grows with each request that is new."""

    def widest(self, name: str, kind: Any) -> Any:
        while (name, kind) in self._wider:
            kind = self._wider[name, kind]
        return kind

    def require(self, name: str, kind: Any, value: Any) -> None:
        """Raise a typing error unless the kind can hold values of this type."""
        given = _kind_for(value)
        if given is None:
            raise refusal(
                f"self.{name} is given a new {_called(value)}, and only numbers can be assigned. "
                f"Make it in setup, and change its items, as in self.{name}[i] = x"
            )
        if _both(kind, given) == kind:
            return
        known = self._wider.get((name, kind), kind)
        wider = _both(known, given)
        if wider is not None and wider != known:
            self._wider[name, kind] = wider
            self.count += 1
        raise refusal(f"self.{name} is given values of several shapes")


def _called(value: Any) -> str:
    if isinstance(value, types.Array | types.UnicodeType | types.StringLiteral):
        return "array" if isinstance(value, types.Array) else "text"
    return "list" if "list" in str(value) else f"value of the type {value}"


def _both(kind: Any, other: Any) -> Any:
    if kind == types.undefined:
        return other
    return cpu_target.typing_context.unify_pairs(kind, other)


def _kind_for(numba_type: Any) -> Any:
    """Return the kind that holds values of a type, or None if there is none."""
    given = types.unliteral(numba_type)
    if isinstance(given, types.Optional):
        inner = _kind_for(given.type)
        return None if inner is None else types.Optional(inner)
    if isinstance(given, types.BaseAnonymousTuple):
        kinds = [_kind_for(item) for item in given]
        return None if None in kinds else types.Tuple(kinds)
    if isinstance(given, types.Integer) and given != types.uint64:
        return types.int64
    return given if given in _PLAIN.values() else None


def kind_of(value: Any) -> Any:
    """Return the kind for a Python value. Raises TypeError if there is none."""
    if value is UNSET:
        return types.undefined
    if type(value) is tuple:
        return types.Tuple([kind_of(item) for item in value])
    plain = value.item() if isinstance(value, np.bool_ | np.integer | np.float64) else value
    if type(plain) not in _PLAIN or (type(plain) is int and abs(plain) >= 2**63):
        raise TypeError
    return _PLAIN[type(plain)]


class SlotType(types.NamedTuple):  # type: ignore[misc]
    pass


register_model(SlotType)(models.TupleModel)


class Slot(tuple[Any]):
    """Holds one array. Word 0 says whether the attribute is set, and the rest are its value."""

    _fields = ("words",)
    numba_type = SlotType
    name: ClassVar[str]
    kind: ClassVar[Any]
    widening: ClassVar[Widening]

    @classmethod
    def holding(cls, value: Any) -> "Slot":
        given = [] if value is UNSET else [1, *_to_words(cls.kind, value)]
        words = vector(1 + _size(cls.kind), np.int64)
        words[: len(given)] = given
        return cls((words,))

    def value(self) -> Any:
        is_set, *words = self[0].tolist()
        return _from_words(self.kind, iter(words)) if is_set else UNSET


# A number takes one word, a tuple those of its items, and an optional value one more, as a flag.
def _size(kind: Any) -> int:
    if isinstance(kind, types.Optional):
        return 1 + _size(kind.type)
    return sum(map(_size, kind)) if isinstance(kind, types.BaseTuple) else 1


def _to_words(kind: Any, value: Any) -> list[int]:
    if value is None:
        return [0] * _size(kind)
    if isinstance(kind, types.Optional):
        return [1, *_to_words(kind.type, value)]
    if isinstance(kind, types.BaseTuple):
        return [word for pair in zip(kind, value, strict=True) for word in _to_words(*pair)]
    return [struct.unpack("q", struct.pack("d", value))[0] if kind == types.float64 else int(value)]


def _from_words(kind: Any, words: Iterator[int]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_from_words(item, words) for item in kind)
    word = next(words)
    if isinstance(kind, types.Optional):
        value = _from_words(kind.type, words)
        return value if word else None
    if kind == types.float64:
        return struct.unpack("d", struct.pack("q", word))[0]
    return None if kind == types.none else bool(word) if kind == types.boolean else word


def _places(context: Any, builder: Any, slot_type: Any, slot: Any) -> Iterator[Any]:
    data = context.make_array(slot_type[0])(context, builder, builder.extract_value(slot, 0)).data
    return (builder.gep(data, [_WORD(i)]) for i in range(1 + _size(slot_type.instance_class.kind)))


def _load(context: Any, builder: Any, kind: Any, places: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_load(context, builder, k, places) for k in kind])
    word = builder.load(next(places))
    if isinstance(kind, types.Optional):
        optional = context.make_helper(builder, kind)
        optional.valid = builder.trunc(word, cgutils.bool_t)
        optional.data = _load(context, builder, kind.type, places)
        return optional._getvalue()
    if kind == types.none:
        return context.get_dummy_value()
    convert = builder.trunc if kind == types.boolean else builder.bitcast
    return convert(word, context.get_value_type(kind))


def _store(context: Any, builder: Any, kind: Any, value: Any, places: Iterator[Any]) -> None:
    if isinstance(kind, types.BaseTuple):
        for item, part in zip(kind, cgutils.unpack_tuple(builder, value), strict=True):
            _store(context, builder, item, part, places)
    elif isinstance(kind, types.Optional):
        optional = context.make_helper(builder, kind, value)
        builder.store(builder.zext(optional.valid, _WORD), next(places))
        _store(context, builder, kind.type, optional.data, places)
    else:
        convert = builder.zext if kind == types.boolean else builder.bitcast
        builder.store(_WORD(0) if kind == types.none else convert(value, _WORD), next(places))


def _as(kind: Any) -> Any:
    """Return the code that converts an operation's one argument to this type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.cast(builder, arguments[0], signature.args[0], kind)
        context.nrt.incref(builder, kind, value)
        return value

    return generate


@intrinsic  # type: ignore[untyped-decorator]
def present(_: Any, value: Any) -> Any:
    """Return a value that may have been None, as one that is not. Numba can then index it."""
    if value == types.none:
        raise refusal("it takes an item of None")
    kind = value.type if isinstance(value, types.Optional) else value
    return kind(value), _as(kind)


@intrinsic  # type: ignore[untyped-decorator]
def read(_: Any, field: Any) -> Any:
    """Return the value in a slot. Anything else is returned as it is."""
    if not isinstance(field, SlotType):
        return field(field), _as(field)
    slot = field.instance_class
    if slot.kind == types.undefined:
        raise refusal(f"self.{slot.name} is read before it has a value. Give it one in setup")

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        places = _places(context, builder, field, arguments[0])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(next(places)))):
            context.call_conv.return_user_exc(builder, AttributeError, (f"no self.{slot.name}",))
        return _load(context, builder, slot.kind, places)

    return slot.kind(field), generate


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def write(_: Any, field: Any, value: Any, name: Any, in_place: Any) -> Any:
    """Assign to an attribute. `in_place` is true for `+=` and its like."""
    if not isinstance(name, types.StringLiteral):
        return None
    signature = types.none(field, value, name, in_place)
    if isinstance(field, types.Array) and in_place.literal_value:
        return signature, lambda context, *_: context.get_dummy_value()  # It has been changed.
    if not isinstance(field, SlotType):
        raise refusal(
            f"self.{name.literal_value} is replaced, and it is no number. "
            f"Change its items instead, as in self.{name.literal_value}[i] = x"
        )
    slot = field.instance_class
    slot.widening.require(slot.name, slot.kind, value)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        places = _places(context, builder, field, arguments[0])
        builder.store(_WORD(1), next(places))
        _store(
            context,
            builder,
            slot.kind,
            context.cast(builder, arguments[1], value, slot.kind),
            places,
        )
        return context.get_dummy_value()

    return signature, generate

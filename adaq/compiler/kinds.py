"""What the compiler knows of a value: its *kind*, and the machine words that hold the rest.

Kinds make every distinction that Python does. `float` is not `np.float64`, since only one of them
raises on division by zero. A variable that is an `int` on one path and a `float` on another is
`Either`, and carries a tag that says which.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal, NamedTuple

import numpy as np
from llvmlite import ir

WORD, REAL = ir.IntType(64), ir.DoubleType()
_NUMBERS = {bool, int, float, *(np.dtype(code).type for code in "?fdbhilqBHILQ")}
IMMUTABLE = (int, float, str, np.number, np.bool_, np.dtype, np.finfo, np.iinfo, type(None))

Owner = Literal["call", "run", "call or run", "all"]
"""The owner of an array or list: the current call, the run's object, or all runs (as for a global).
Compiled code may not change one that all runs share."""


class Obstacle(Exception):
    """Code that cannot be compiled. Its text, if any, follows "runs in Python, because"."""


class Kind:
    @property
    def layout(self) -> tuple[Any, ...]:
        """The LLVM type of each word."""
        return ()


@dataclass(frozen=True, eq=False)
class Known(Kind):
    """A constant, such as 2, None, "ucb", a function or a module. It takes no words."""

    value: Any

    @cached_property
    def _key(self) -> object:
        by_value = isinstance(self.value, IMMUTABLE)
        return (type(self.value), repr(self.value)) if by_value else id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Known) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True)
class Number(Kind):
    """A Python or NumPy number. All floats are held as doubles, and the rest as 64-bit integers."""

    cls: type

    @property
    def layout(self) -> tuple[Any, ...]:
        return (REAL if issubclass(self.cls, float | np.floating) else WORD,)


@dataclass(frozen=True)
class Struct(Kind):
    """A fixed number of values: a tuple, or the fields of a slice, a range or a bound method."""

    cls: Any
    fields: tuple[Kind, ...]

    @cached_property
    def layout(self) -> tuple[Any, ...]:
        return tuple(word for field in self.fields for word in field.layout)


@dataclass(frozen=True)
class Array(Kind):
    """Its words are the address of the first item, the shape, and the strides."""

    dtype: np.dtype[Any]
    ndim: int
    owner: Owner
    length: int | None = None
    """Set for a state or an action, so that loops over its coordinates can be unrolled."""

    @property
    def layout(self) -> tuple[Any, ...]:
        return (WORD,) * (1 + 2 * self.ndim)


@dataclass(frozen=True)
class List(Kind):
    """A list, or a long tuple: the address of its length, its capacity and its items' address.

    The lists that are made at one `site` share one kind of item, which the emitter keeps.
    """

    site: Hashable
    owner: Owner
    cls: type = list

    @property
    def layout(self) -> tuple[Any, ...]:
        return (WORD,)


@dataclass(frozen=True)
class Either(Kind):
    """One of several kinds. The first word indexes `options`, which share the other words."""

    options: tuple[Kind, ...]

    @cached_property
    def layout(self) -> tuple[Any, ...]:
        whole, real = (max(o.layout.count(each) for o in self.options) for each in (WORD, REAL))
        return (WORD,) * (1 + whole) + (REAL,) * real

    def positions(self, option: Kind) -> list[int]:
        """Return where each of an option's words lies."""
        whole, real = iter(range(1, 1 << 30)), iter(range(self.layout.count(WORD), 1 << 30))
        return [next(real if word is REAL else whole) for word in option.layout]


class Value(NamedTuple):
    kind: Any
    words: tuple[Any, ...] = ()

    @property
    def fields(self) -> list["Value"]:
        """The values in a struct."""
        words = iter(self.words)
        return [Value(kind, tuple(next(words) for _ in kind.layout)) for kind in self.kind.fields]

    @property
    def word(self) -> Any:
        """The LLVM value of a number."""
        cls = class_of(self.kind)
        if not is_number(cls):
            raise Obstacle
        if self.words:
            return self.words[0]
        if family(self.kind) == self.kind:
            raise Obstacle("it meets a whole number of over 64 bits")
        (word,) = Number(cls).layout
        return word(float(self.kind.value) if word is REAL else int(self.kind.value))

    def as_option(self, option: Kind) -> "Value":
        """Return an `Either` as the option that it is known to be."""
        return Value(option, tuple(self.words[i] for i in self.kind.positions(option)))


MISSING: Any = type("Missing", (), {})()
"""Stands for the value of a variable or an attribute that has none."""
UNSET, NONE = Value(Known(MISSING)), Value(Known(None))
UNKNOWN = Value(Kind())
"""The result of an operation that is an obstacle. It lets the search for more obstacles go on."""


def is_number(cls: Any) -> bool:
    return cls in _NUMBERS


def fits(value: Any) -> bool:
    """Whether a number fits in a word."""
    return type(value) is not int or -(2**63) <= value < 2**63


def number(cls: type, word: Any) -> Value:
    return Value(Number(cls), (word,))


def pack(values: Iterable[Value], cls: Any = tuple) -> Value:
    fields = list(values)
    words = tuple(word for field in fields for word in field.words)
    return Value(Struct(cls, tuple(field.kind for field in fields)), words)


def known(value: Any) -> Value:
    if isinstance(value, slice):
        return pack(map(known, (value.start, value.stop, value.step)), slice)
    if type(value) in (tuple, frozenset):
        return pack(map(known, value), type(value))
    return Value(Known(value))


def class_of(kind: Kind) -> Any:
    """Return the Python class of a kind's values."""
    if isinstance(kind, Known):
        return type(kind.value)
    cls = np.ndarray if isinstance(kind, Array) else getattr(kind, "cls", object)
    return cls if isinstance(cls, type) else type(cls)


def is_tuple(kind: Kind) -> bool:
    return isinstance(kind, Struct) and issubclass(class_of(kind), tuple)


def is_plain_data(kind: Kind, *, nested: bool = False) -> bool:
    """Whether a value lies wholly in its words: a number, a constant or a tuple of those.

    A tuple may also name an object that has a place of its own, as a cell names its partition.
    """
    if isinstance(kind, Either):
        return all(is_plain_data(option, nested=nested) for option in kind.options)
    if isinstance(kind, Struct):
        return is_tuple(kind) and all(is_plain_data(field, nested=True) for field in kind.fields)
    return isinstance(kind, Number | Known) or (nested and hasattr(kind, "place"))


def options_of(kind: Kind) -> Sequence[Kind]:
    return kind.options if isinstance(kind, Either) else (kind,)


def inside(kind: Kind) -> Iterator[Kind]:
    """Yield a kind, and all the fields and options in it."""
    yield kind
    for each in getattr(kind, "fields", None) or getattr(kind, "options", ()):
        yield from inside(each)


def family(kind: Kind) -> Any:
    """Return what two kinds must share to be one option of an `Either`."""
    if isinstance(kind, Known) and is_number(cls := type(kind.value)):
        return Number(cls) if fits(kind.value) else kind
    if isinstance(kind, Array) and kind.owner != "all":
        return Array(kind.dtype, kind.ndim, "call or run")
    return (kind.cls, len(kind.fields)) if isinstance(kind, Struct) else kind


def general(kind: Kind) -> Kind:
    """Replace the numeric constants in a kind by their types: `Known(2)` becomes `Number(int)`."""
    if isinstance(kind, Struct):
        return Struct(kind.cls, tuple(map(general, kind.fields)))
    if isinstance(kind, Either):
        return Either(tuple(map(general, kind.options)))
    result: Kind = family(kind) if isinstance(kind, Known) else kind
    return result


def join(*kinds: Kind) -> Kind:
    """Return the narrowest kind that holds the values of all these.

    >>> join(Known(0), Known(1), Number(float))
    Either(options=(Number(cls=<class 'int'>), Number(cls=<class 'float'>)))
    """
    return reduce(_join, kinds)


def _join(one: Kind, other: Kind) -> Kind:
    if one is other or one == other:
        return one
    options = {family(option): option for option in options_of(one)}
    for option in options_of(other):
        first = options.setdefault(key := family(option), option)
        if isinstance(first, Struct) and isinstance(option, Struct):
            options[key] = Struct(first.cls, tuple(map(_join, first.fields, option.fields)))
        elif first != option:
            options[key] = key
    # Numbers then share a word, which spares most operations on them a branch.
    shared = (name if isinstance(name, Number) else option for name, option in options.items())
    return Either(tuple(shared)) if len(options) > 1 else options[key]


def widened(builder: Any, value: Value, kind: Kind) -> tuple[Any, ...]:
    """Convert a value's words to the layout of a wider kind, which `join` has made."""
    if value.kind is kind or value.kind == kind:
        return value.words
    if isinstance(kind, Struct):
        pairs = zip(value.fields, kind.fields, strict=True)
        return tuple(word for field, wider in pairs for word in widened(builder, field, wider))
    if not isinstance(kind, Either):
        return value.words or (value.word,)
    families, words = list(map(family, kind.options)), None
    for tag, option in enumerate(options_of(value.kind)):
        case = value.as_option(option) if isinstance(value.kind, Either) else value
        wider = kind.options[new_tag := families.index(family(option))]
        given = dict(zip(kind.positions(wider), widened(builder, case, wider), strict=True))
        given[0] = WORD(new_tag)
        words = words or [given.get(i, word(0)) for i, word in enumerate(kind.layout)]
        chosen = builder.icmp_signed("==", value.words[0], WORD(tag)) if tag else None
        for i, word in given.items():
            words[i] = word if word is words[i] else builder.select(chosen, word, words[i])
    return tuple(words or ())

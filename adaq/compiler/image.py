"""An object's *image*: the table of words from which its machine code reads its places.

Arrays stay where they are. Numbers and lists are copied in, and `copy_back` copies them out again.
"""

import ctypes
import mmap
import struct
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from adaq.compiler.emitter import ARENA, ARENA_BYTES, HEADER, LOG
from adaq.compiler.kinds import (
    MISSING,
    REAL,
    Either,
    Kind,
    Known,
    List,
    Number,
    Struct,
    fits,
    is_plain_data,
)
from adaq.compiler.places import (
    Handle,
    KindFinder,
    Object,
    Place,
    Unsupported,
    handle_of,
    parts_of,
    plain_kind,
)


class KindMismatch(Exception):
    """A value is not of the kind that the code was compiled for."""


def _bits(number: Any) -> int:
    if isinstance(number, float | np.floating):
        return int(struct.unpack("q", struct.pack("d", number))[0])
    return (int(number) + 2**63) % 2**64 - 2**63


class Image:
    """The table of one object. Raises KindMismatch if its values are not of these kinds."""

    def __init__(
        self, root: Any, kinds: Mapping[Hashable, Kind], offsets: Mapping[Place, int]
    ) -> None:
        self._root, self._kinds, self._offsets = root, kinds, offsets
        self._lists: dict[int, tuple[List, Any, Any]] = {}  # By id: kind, list, words.
        self._objects: dict[int, Place] = {}
        self.values: dict[Place, Any] = {}
        """What each place held at first. This keeps alive the arrays that the table points to."""
        words = [0] * HEADER
        for place in offsets:  # An object comes before its attributes.
            self.values[place] = place.read(root)
            words += self._encode(self.values[place], kinds[place], place)
        self.table = np.array(words, np.int64)
        self.size = len(words) + sum(len(array) for _, _, array in self._lists.values())

    def _encode(self, value: Any, kind: Any, place: Place) -> list[int]:
        if isinstance(kind, Either):
            for tag, option in enumerate(kind.options):
                try:
                    given = self._encode(value, option, place)
                except KindMismatch:
                    continue
                words = dict(zip(kind.positions(option), given, strict=True))
                return [words.get(i, 0) if i else tag for i in range(len(kind.layout))]
        elif isinstance(kind, Number):
            if type(value) is kind.cls and fits(value):
                return [_bits(value)]
        elif isinstance(kind, Known):
            if value is kind.value or Known(value) == kind:
                return []
        elif isinstance(kind, Struct):
            if type(value) is kind.cls and len(parts := parts_of(value)) == len(kind.fields):
                pairs = zip(parts, kind.fields, strict=True)
                return [word for pair in pairs for word in self._encode(*pair, place)]
        elif isinstance(kind, List):
            if type(value) is kind.cls and kind.owner != "call":
                return [self._encode_list(value, kind, place)]
        elif isinstance(kind, Object):
            at_home = type(value) is kind.cls and kind.place.read(self._root) is value
            if at_home and self._objects.setdefault(id(value), kind.place) == kind.place:
                self.values[kind.place] = value
                return []
        elif isinstance(kind, Unsupported):
            found = KindFinder({}).kind_of(value, place, place)
            if found == kind or isinstance(value, tuple | list):
                return []
        elif plain_kind(value, place.shared) == kind:
            if isinstance(kind, Handle):
                return handle_of(value)[1]
            array = value if isinstance(value, np.ndarray) else value.array
            return [array.ctypes.data, *array.shape, *array.strides]
        raise KindMismatch

    def _encode_list(self, value: Any, kind: List, place: Place) -> int:
        if id(value) not in self._lists:
            item = self._kinds.get(kind.site, Known(MISSING))
            words = np.empty(3 + len(value) * len(item.layout), np.int64)
            words[:3] = len(value), len(value), words.ctypes.data + 24
            self._lists[id(value)] = kind, value, words
            try:
                words[3:] = [word for each in value for word in self._encode(each, item, place)]
            except KindMismatch:
                del self._lists[id(value)]
                raise
        if self._lists[id(value)][0] != kind:
            raise KindMismatch
        return int(self._lists[id(value)][2].ctypes.data)

    def _decode(self, words: Sequence[int], kind: Any, before: Any) -> Any:
        """Undo `_encode`. Compiled code replaces no array, list or object, so `before` has them."""
        if isinstance(kind, Either):
            option = kind.options[words[0]]
            return self._decode([words[i] for i in kind.positions(option)], option, before)
        if isinstance(kind, Number):
            if kind.layout[0] is REAL:
                return kind.cls(struct.unpack("d", struct.pack("q", words[0]))[0])
            return kind.cls(
                words[0] % 2**64 if issubclass(kind.cls, np.unsignedinteger) else words[0]
            )
        if isinstance(kind, Struct) and is_plain_data(kind):
            rest = iter(words)
            parts = [self._decode([next(rest) for _ in f.layout], f, None) for f in kind.fields]
            return tuple.__new__(kind.cls, parts)
        if isinstance(kind, Object):
            return self.values[kind.place]
        return kind.value if isinstance(kind, Known) else before

    def copy_back(self, changing: Collection[Hashable]) -> None:
        """Copy these places, and the lists of these sites, from the table back to the objects."""
        for place in self._offsets.keys() & changing:
            kind, start = self._kinds[place], self._offsets[place]
            words = self.table[start : start + len(kind.layout)].tolist()
            if (value := self._decode(words, kind, self.values[place])) is not MISSING:
                object.__setattr__(self.values[place.holder], place.name, value)
        for kind, held, array in self._lists.values():
            if kind.site in changing and held:
                item, rows = self._kinds[kind.site], array[3:].reshape(len(held), -1).tolist()
                held[:] = [
                    self._decode(row, item, old) for row, old in zip(rows, held, strict=True)
                ]


class Arena:
    """A kernel's scratch memory. Only the pages that are touched use physical memory."""

    def __init__(self) -> None:
        self._words = np.frombuffer(mmap.mmap(-1, ARENA_BYTES, access=mmap.ACCESS_COPY), np.int64)

    def lend_to(self, table: Any) -> None:
        table[ARENA] = self._words.ctypes.data

    def undo(self, table: Any) -> None:
        """Put back each word in the undo log, from the latest write to the first."""
        for address, old in self._words[(table[LOG] - table[ARENA]) // 8 :].reshape(-1, 2).tolist():
            ctypes.c_int64.from_address(address).value = old

"""Reading and assigning attributes and globals, by Python's own rules of lookup."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from types import FunctionType, MemberDescriptorType, MethodType
from typing import Any, NoReturn

import numpy as np

from adaq.compiler.emitter import HEADER, Emitter, Finding
from adaq.compiler.kinds import (
    MISSING,
    NONE,
    UNKNOWN,
    UNSET,
    WORD,
    Kind,
    Known,
    List,
    Obstacle,
    Value,
    class_of,
    inside,
    is_number,
    is_plain_data,
    is_tuple,
    join,
    known,
    options_of,
    pack,
    widened,
)
from adaq.compiler.places import KindFinder, Object, Place, Unsupported, is_ours, member
from adaq.compiler.registry import model, primitive


class _RefusedStore(Obstacle):
    """An assignment to a place, or to the lists of one site, that cannot be compiled."""

    def __init__(self, key: Hashable, why: str) -> None:
        super().__init__(*([why] if why else []))
        self.key = key


class Attributes(Emitter):
    """An emitter that knows where in the table each place of the object `root` lies."""

    def __init__(self, kinds: dict[Hashable, Kind], root: Any, finder: KindFinder) -> None:
        super().__init__(kinds)
        self._root, self._finder, self._size = root, finder, HEADER
        self.offsets: dict[Place, int] = {}
        self.changing: set[Hashable] = set()
        """The places, and the sites of lists, to which the code assigns."""
        self.refused_stores: list[Finding] = []
        self._loads: dict[Place, list[Value]] = defaultdict(list)

    def finish(self) -> None:
        if self.loops:
            self.mark_loop(None)
        self.b.ret_void()
        for place in self._loads.keys() - self.changing:
            for value in self._loads[place]:
                self.never_changes(value)

    def locate(self, place: Place, given: Kind | None = None) -> tuple[Any, Any]:
        """Return a place's address and kind, widened first to hold `given`."""
        if isinstance(place.holder, Place) and place.holder not in self.offsets:
            self.locate(place.holder)
        if place not in self.kinds:
            self.kinds[place] = self._finder.kind_of(place.read(self._root), place)
        kind: Any = self.kind_at(place, given)
        if place not in self.offsets:
            self.offsets[place], self._size = self._size, self._size + len(kind.layout)
        return self.header(self.offsets[place]), kind

    def read(self, place: Place, name: str) -> Value:
        """`name` is what the user calls the place."""
        value = self.load_value(*self.locate(place))
        for kind in inside(value.kind):
            if isinstance(kind, Unsupported):
                raise Obstacle(f"{'' if kind is value.kind else 'a part of '}{name} is {kind.what}")
        self._loads[place].append(value)
        return value

    def read_for(self, function: FunctionType, place: Place, name: str) -> Value:
        """Read a function's global, cell or default. Those of adaq's own never change."""
        return known(place.read(None)) if is_ours(function) else self.read(place, name)

    def write_state(self, address: Any, key: Hashable, value: Value, name: str) -> None:
        """Write to the run's state: to a place, or to an item of the lists of one site."""
        if is_plain_data(value.kind):
            self.changing.add(key)
            kind: Any = self.kind_at(key, value.kind)
            self.store_value(address, value, kind, undoable=True)
            return
        # `self.q += step` changes the array, and then assigns that same array.
        if (kind := self.kind_at(key)) is None or join(kind, value.kind) != kind:
            what = {np.ndarray: "array", list: "list"}.get(class_of(value.kind), "object")
            why = f"{name} is given a new {what}. Make it in setup, and change its items"
            self.refuse_store(key, "" if self.is_unknown(value) else why)
        held = self.load_value(address, kind).words
        for pair in zip(held, widened(self.b, value, kind), strict=True):
            differ = self.b.icmp_signed("!=", *(self.b.bitcast(word, WORD) for word in pair))
            self.hand_over_if(differ, f"{name} is given another array or list")

    def refuse_store(self, key: Hashable, why: str) -> NoReturn:
        self.refused_stores.append(Finding(why, self.line, not why))
        raise _RefusedStore(key, why)

    def note(self, obstacle: Obstacle, line: str, operands: Sequence[Value]) -> None:
        """Record an obstacle. After a refused store, code that reads the place is still checked."""
        follows = not obstacle.args and any(map(self.is_unknown, operands))
        self.obstacles.append(Finding(str(obstacle), line, follows))
        if isinstance(obstacle, _RefusedStore):
            self.kind_at(obstacle.key, UNKNOWN.kind)

    def is_unknown(self, value: Value) -> bool:
        """Whether any part of a value came from an obstacle."""
        parts = list(inside(value.kind))
        items = [self.kinds.get(part.site, NONE.kind) for part in parts if isinstance(part, List)]
        return UNKNOWN.kind in parts or any(UNKNOWN.kind in inside(item) for item in items)


def or_else(out: Emitter, value: Value, fallback: Any) -> Value:
    """Return a value or, where it is unset, `fallback()`."""
    if UNSET.kind not in options_of(value.kind):
        return value
    return out.each(lambda option: fallback() if option == UNSET else option, value)


def require_set(out: Emitter, value: Value) -> Value:
    return or_else(out, value, partial(out.hand_over, "it reads what has no value yet"))


def _text(name: Value) -> str:
    if class_of(name.kind) is not str:
        raise Obstacle
    return str(name.kind.value)


def _hook(out: Attributes, owner: Value, name: str) -> Any:
    """Return the special method `name`, such as `__getattr__`, if the user's class defines it."""
    out.locate(Place(Known(owner.kind.cls), name))
    hook = member(owner.kind.cls, name)
    # adaq's hooks only guard parameters and compute constants, except one that records reads of K.
    ours = is_ours(hook) and name != "__getattribute__"
    return hook if isinstance(hook, FunctionType) and not ours else None


def _bound(out: Attributes, cls: type, name: str, instance: Value | None) -> Value:
    """Return an attribute of the class `cls`, as read from `instance`, or else from the class."""
    value, written = out.read(Place(Known(cls), name), name), member(cls, name)
    if isinstance(written, staticmethod):
        return known(written.__func__)
    if isinstance(written, classmethod):
        own = class_of(instance.kind) if instance else cls
        return pack([known(written.__func__), known(own)], MethodType)
    if instance is None or not hasattr(type(written), "__get__"):
        return value
    if isinstance(written, property):
        return out.call(written.fget, instance)
    if isinstance(written, cached_property):
        out.hand_over(f"it works out self.{name}")  # After that, it is a plain attribute.
    if isinstance(written, MemberDescriptorType):
        return UNSET
    if not callable(written) or isinstance(value.kind, Object):
        raise Obstacle
    return pack([value, instance], MethodType)


def _of_object(out: Attributes, owner: Value, name: str) -> Value:
    cls = owner.kind.cls
    out.locate(Place(Known(cls), name))
    from_class = partial(_bound, out, cls, name, owner)
    if isinstance(written := member(cls, name), property) and not is_ours(written.fget):
        return from_class()
    return or_else(out, out.read(Place(owner.kind.place, name), f"self.{name}"), from_class)


def _look_up(out: Attributes, owner: Value, name: str) -> Value:
    """Return an attribute, or UNSET."""
    kind, cls = owner.kind, class_of(owner.kind)
    if isinstance(kind, Object):
        first, last = (_hook(out, owner, hook) for hook in ("__getattribute__", "__getattr__"))
        value = out.call(first, owner, known(name)) if first else _of_object(out, owner, name)
        return or_else(out, value, partial(out.call, last, owner, known(name))) if last else value
    if cls is super:
        after, instance = owner.fields
        bases = class_of(instance.kind).__mro__
        later = [base for base in bases[bases.index(after.kind.value) + 1 :] if name in vars(base)]
        return _bound(out, later[0], name, instance) if later else UNSET
    if issubclass(cls, type) and member(kind.value, name) is not MISSING:
        return _bound(out, kind.value, name, None)
    if isinstance(kind, Known) and not (is_number(cls) or cls in (str, np.ufunc)):
        return out.read(Place(kind, name), name)
    if is_tuple(kind) and name in getattr(cls, "_fields", ()):
        return owner.fields[int(cls._fields.index(name))]
    if cls in (range, slice) and name in ("start", "stop", "step"):
        return owner.fields[("start", "stop", "step").index(name)]
    if (written := member(cls, name)) is MISSING:
        raise Obstacle
    if callable(written):
        return pack([known(written), owner], MethodType)
    return out.call(getattr(written, "fget", written), owner)


@model(getattr)
@primitive
def _getattr(out: Attributes, owner: Value, name: Value, default: Value | None = None) -> Value:
    value = _look_up(out, owner, _text(name))
    return require_set(out, value) if default is None else or_else(out, value, lambda: default)


@model(hasattr)
@primitive
def _hasattr(out: Attributes, owner: Value, name: Value) -> Value:
    return out.each(lambda value: known(value != UNSET), _look_up(out, owner, _text(name)))


@model(object.__getattribute__)
@primitive
def _plain_getattr(out: Attributes, owner: Value, name: Value) -> Value:
    if not isinstance(owner.kind, Object):
        raise Obstacle
    return require_set(out, _of_object(out, owner, _text(name)))


@model(setattr)
@primitive
def _setattr(out: Attributes, owner: Value, name: Value, value: Value) -> Value:
    hook = isinstance(owner.kind, Object) and _hook(out, owner, "__setattr__")
    return out.call(hook or object.__setattr__, owner, name, value)


@model(object.__setattr__)
@primitive
def _plain_setattr(out: Attributes, owner: Value, name: Value, value: Value) -> Value:
    if is_tuple(owner.kind):
        if not (setter := getattr(member(owner.kind.cls, _text(name)), "fset", None)):
            raise Obstacle
        out.call(setter, owner, value)
        return NONE
    if not isinstance(owner.kind, Object) or owner.kind.place.shared:
        raise Obstacle("it assigns to an attribute of what all runs share")
    out.locate(Place(Known(owner.kind.cls), text := _text(name)))
    if isinstance(written := member(owner.kind.cls, text), property) and written.fset:
        out.call(written.fset, owner, value)
    elif hasattr(type(written), "__set__") and not isinstance(written, MemberDescriptorType):
        raise Obstacle
    else:
        place = Place(owner.kind.place, text)
        address, _ = out.locate(place, value.kind if is_plain_data(value.kind) else None)
        out.write_state(address, place, value, f"self.{text}")
    return NONE


@model(super, on=[type, object])
@primitive
def _super(_: Attributes, after: Value, instance: Value) -> Value:
    if not issubclass(class_of(instance.kind), after.kind.value):
        raise Obstacle
    return pack([after, instance], super)

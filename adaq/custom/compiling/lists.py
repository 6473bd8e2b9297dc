"""Lists of numbers, and lists of such lists, whose lengths never change.

Each is held in an array, under a type of its own that does only what a list does. An array would
give `+`, `==` and slices another meaning.
"""

import operator
from typing import Any, ClassVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import RefType, iternext_impl, lower_builtin
from numba.extending import intrinsic, overload, overload_method, register_model
from numba.np.numpy_support import as_dtype
from numpy.typing import NDArray

from adaq.custom.compiling.reasons import refusal
from adaq.custom.compiling.slots import Widening, kind_of

_NUMBERS = (types.boolean, types.int64, types.float64)  # From narrow to wide.
INLINED = {"strict": False, "jit_options": {"forceinline": True, "_nrt": True}}


def as_array(values: list[Any], seen: set[int]) -> NDArray[Any]:
    """Return a list's numbers. Raises TypeError, which says what it is, if they make no array.

    `seen` has the lists met so far. One that is met twice would come apart into two.
    """
    if id(values) in seen:
        raise TypeError("one list in several places, as [row] * n makes it")
    seen.add(id(values))
    if values and all(type(item) is list for item in values):
        rows = [as_array(item, seen) for item in values]
        if len({row.shape for row in rows}) > 1:
            raise TypeError("a list of lists of different lengths")
        return np.array(rows)
    try:
        widest = max(_NUMBERS.index(kind_of(item)) for item in values)
    except (TypeError, ValueError):
        raise TypeError(
            "a list of other things than numbers" if values else "an empty list"
        ) from None
    return np.array(values, as_dtype(_NUMBERS[widest]))


class ListType(types.IterableType):  # type: ignore[misc]
    """`owner` is the `HeldList` class of its attribute, or None for a constant."""

    def __init__(self, members: list[Any], owner: Any) -> None:
        (self.array,), self.owner = members, owner
        super().__init__(f"fixed_list({self.array}, {id(owner)})")

    @property
    def item(self) -> Any:
        if self.array.ndim == 1:
            return self.array.dtype
        return ListType([self.array.copy(ndim=self.array.ndim - 1)], self.owner)

    @property
    def iterator_type(self) -> Any:
        return _IteratorType(self)


class _IteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, container: ListType) -> None:
        self.container = container
        super().__init__(f"iter({container})", container.item)


@register_model(ListType)
class _ListModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: ListType) -> None:
        super().__init__(manager, kind, [("array", kind.array)])


@register_model(_IteratorType)
class _IteratorModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _IteratorType) -> None:
        members = [("container", kind.container), ("place", types.EphemeralPointer(types.intp))]
        super().__init__(manager, kind, members)


class HeldList(tuple[Any]):
    """Holds one array, for the list in an attribute. Without `widening`, it cannot be changed."""

    numba_type = ListType
    name: ClassVar[str]
    widening: ClassVar[Widening | None]

    def value(self) -> Any:
        return self[0].tolist()


def _wrap(kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, signature.args[0], arguments[0])
        return context.make_tuple(builder, kind, arguments[:1])

    return generate


@intrinsic  # type: ignore[untyped-decorator]
def constant_list(_: Any, array: Any) -> Any:
    """Show an array as the list that it was made from."""
    kind = ListType([array], None)
    return kind(array), _wrap(kind)


@intrinsic  # type: ignore[untyped-decorator]
def _row(_: Any, array: Any, whole: Any) -> Any:
    return whole.item(array, whole), _wrap(whole.item)


@intrinsic  # type: ignore[untyped-decorator]
def array_of(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, values, arguments[0])
        return builder.extract_value(arguments[0], 0)

    return values.array(values), generate


def _is_flat(values: Any) -> bool:
    return isinstance(values, ListType) and values.array.ndim == 1


def _place(values: Any, index: int) -> int:
    raise NotImplementedError


@overload(_place, **INLINED)  # type: ignore[untyped-decorator]
def _checked_place(values: Any, index: Any) -> Any:
    def place(values: Any, index: Any) -> Any:
        at = np.uint64(index + len(values) if index < 0 else index)
        if at >= np.uint64(len(values)):
            raise IndexError("list index out of range")
        return at

    return place


@overload(len, **INLINED)  # type: ignore[untyped-decorator]
def _length(values: Any) -> Any:
    return (lambda values: len(array_of(values))) if isinstance(values, ListType) else None


@overload(operator.getitem, **INLINED)  # type: ignore[untyped-decorator]
def _get(values: Any, index: Any) -> Any:
    if not isinstance(values, ListType):
        return None
    if isinstance(index, types.SliceType):
        return (lambda values, index: list(array_of(values)[index])) if _is_flat(values) else None
    if not isinstance(index, types.Integer | types.Boolean):
        return None
    if _is_flat(values):
        return lambda values, index: array_of(values)[_place(values, int(index))]
    return lambda values, index: _row(array_of(values)[_place(values, int(index))], values)


@overload(operator.setitem, **INLINED)  # type: ignore[untyped-decorator]
def _set(values: Any, index: Any, item: Any) -> Any:
    if not isinstance(values, ListType) or isinstance(index, types.Optional):
        return None
    owner = values.owner
    if owner is None or owner.widening is None:
        raise refusal("it changes a list that all runs share. Make the list in setup")
    number = isinstance(item, types.Number | types.Boolean)
    if not (number and _is_flat(values) and isinstance(index, types.Integer | types.Boolean)):
        raise refusal(f"only single numbers can be put in the list self.{owner.name}")
    owner.widening.require(owner.name, values.item, item)

    def put(values: Any, index: Any, item: Any) -> None:
        array_of(values)[_place(values, int(index))] = item

    return put


@overload(operator.contains, **INLINED)  # type: ignore[untyped-decorator]
def _contains(values: Any, item: Any) -> Any:
    return (lambda values, item: values.count(item) > 0) if _is_flat(values) else None


@overload_method(ListType, "count", **INLINED)  # type: ignore[untyped-decorator]
def _count(values: Any, item: Any) -> Any:
    def count(values: Any, item: Any) -> int:
        found = 0
        for each in values:
            found += each == item
        return found

    return count


@overload_method(ListType, "index", **INLINED)  # type: ignore[untyped-decorator]
def _index(values: Any, item: Any) -> Any:
    def index(values: Any, item: Any) -> int:
        for place, each in enumerate(values):
            if each == item:
                return place
        raise ValueError("the value is not in the list")

    return index


@overload_method(ListType, "copy", **INLINED)  # type: ignore[untyped-decorator]
def _copy(values: Any) -> Any:
    return lambda values: list(values)


@lower_builtin("getiter", ListType)  # type: ignore[untyped-decorator]
def _begin(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    iterator = context.make_helper(builder, signature.return_type)
    iterator.container = arguments[0]
    iterator.place = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
    context.nrt.incref(builder, signature.args[0], arguments[0])
    return iterator._getvalue()


@lower_builtin("iternext", _IteratorType)  # type: ignore[untyped-decorator]
@iternext_impl(RefType.NEW)  # type: ignore[untyped-decorator]
def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    kind = signature.args[0].container
    iterator = context.make_helper(builder, signature.args[0], arguments[0])
    array = context.make_array(kind.array)(
        context, builder, builder.extract_value(iterator.container, 0)
    )
    place = builder.load(iterator.place)
    more = builder.icmp_signed("<", place, builder.extract_value(array.shape, 0))
    result.set_valid(more)
    with builder.if_then(more):
        getitem = context.typing_context.resolve_value_type(operator.getitem)
        typed = getitem.get_call_type(context.typing_context, (kind, types.intp), {})
        get = context.get_function(getitem, typed)
        result.yield_(get(builder, (iterator.container, place)))
        builder.store(builder.add(place, cgutils.intp_t(1)), iterator.place)

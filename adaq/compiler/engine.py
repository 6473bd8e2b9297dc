"""Primitives for adaq's own inner code, which a user's class reaches through `Partition`.

That code is written for Numba. Here it is compiled from its Python form, on the views of
`engine.uncompiled`, so that its writes can be undone. As under Numba, its indices are not checked,
because `Partition` checks everything that comes from the user.
"""

import operator
from typing import Any

from numba.core.registry import cpu_target

from adaq.compiler.arrays import load, store
from adaq.compiler.emitter import Emitter
from adaq.compiler.foreign import from_numba, numba_type_of, to_numba
from adaq.compiler.kinds import WORD, Array, Value, general, known, pack
from adaq.compiler.numbers import as_builtin
from adaq.compiler.places import View
from adaq.compiler.registry import model, primitive
from adaq.engine.jit import in_machine_code
from adaq.engine.uncompiled import RecordView

model(in_machine_code)(primitive(lambda _: known(True)))


@model(len, on=[View])
@primitive
def _length(out: Emitter, items: Value) -> Value:
    return out.call(len, Value(items.kind.array, items.words))


def _at(out: Emitter, items: Value, index: Value) -> Value:
    dtype = items.kind.array.dtype
    offset = out.b.mul(index.word, WORD(dtype.itemsize))
    return Value(Array(dtype, 0, "run"), (out.b.add(items.words[0], offset),))


@model(operator.getitem, on=[View])
@primitive
def _item(out: Emitter, items: Value, index: Value) -> Value:
    item = _at(out, items, index)
    if item.kind.dtype.names:
        return Value(View(RecordView, item.kind), item.words)
    return as_builtin(out, out.call(load, item, known(item.kind.dtype.name)))


@model(operator.setitem, on=[View])
@primitive
def _set_item(out: Emitter, items: Value, index: Value, item: Value) -> Value:
    return out.call(store, _at(out, items, index), item, known(items.kind.array.dtype.name))


def _field(out: Emitter, record: Value, name: Value) -> tuple[Value, Value]:
    """Return a field as a 0-d array, and its region of memory."""
    struct = record.kind.array.dtype
    dtype, offset = struct.fields[name.kind.value]
    address = out.b.add(record.words[0], WORD(offset))
    return Value(Array(dtype, 0, "run"), (address,)), known(f"{name.kind.value} of {struct.names}")


@model(getattr, on=[RecordView])
@primitive
def _get_field(out: Emitter, record: Value, name: Value) -> Value:
    return as_builtin(out, out.call(load, *_field(out, record, name)))


@model(setattr, on=[RecordView])
@primitive
def _set_field(out: Emitter, record: Value, name: Value, item: Value) -> Value:
    field, region = _field(out, record, name)
    if not record.kind.array.dtype.isalignedstruct:  # The field may span two words.
        out.log_write(out.b.add(field.words[0], WORD(field.kind.dtype.itemsize - 1)))
    return out.call(store, field, item, region)


@primitive
def emit(out: Emitter, operation: Value, *arguments: Value) -> Value:
    """Write the instructions that one of `engine.jit`'s primitives gives Numba."""
    context = cpu_target.target_context
    given: Any = numba_type_of(general(pack(arguments).kind), writable=True)
    signature, generate = operation.kind.value.emit(context.typing_context, *given)
    words = [to_numba(out, *pair) for pair in zip(arguments, signature.args, strict=True)]
    result = generate(context, out.b, signature, words)
    return from_numba(out, result, signature.return_type, builtin=True)

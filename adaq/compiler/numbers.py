"""Primitives on scalars. Each hands over where Python would raise or need more than 64 bits."""

import ctypes
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir

from adaq.compiler.emitter import Emitter
from adaq.compiler.kinds import (
    REAL,
    WORD,
    Known,
    Number,
    Obstacle,
    Value,
    class_of,
    known,
    number,
    options_of,
)
from adaq.compiler.registry import SCALAR, example, model, primitive
from adaq.engine.kernel import address_of

TOO_LARGE = "it meets a whole number of over 64 bits"
UFUNCS = {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
    operator.truediv: np.divide,
    operator.floordiv: np.floor_divide,
    operator.mod: np.remainder,
    operator.and_: np.bitwise_and,
    operator.or_: np.bitwise_or,
    operator.xor: np.bitwise_xor,
    operator.lt: np.less,
    operator.le: np.less_equal,
    operator.eq: np.equal,
    operator.gt: np.greater,
    operator.ge: np.greater_equal,
    operator.ne: np.not_equal,
    operator.lshift: np.left_shift,
    operator.rshift: np.right_shift,
    operator.pow: np.power,
}
"""The ufunc that implements each operator."""
_SIGNS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "gt": ">", "ge": ">="}
_USUAL = (bool, int, float, np.bool_, np.int64, np.float64)


def _is_real(cls: type) -> bool:
    return issubclass(cls, float | np.floating)


def _require_within(out: Emitter, word: Any, low: int, high: int, why: str) -> None:
    if low > -(2**63) or high < 2**63 - 1:
        outside = out.b.icmp_unsigned(">", out.b.sub(word, WORD(low)), WORD(high - low))
        out.hand_over_if(outside, why)


def converted(out: Emitter, value: Value, cls: type, *, exactly: bool = False) -> Value:
    """Return `cls(value)`. With `exactly`, hand over where a float would round an integer."""
    b, source, word = out.b, class_of(value.kind), value.word
    if source is cls:
        return value
    if cls in (bool, np.bool_):
        compare = b.fcmp_unordered if _is_real(source) else b.icmp_signed
        return number(cls, b.zext(compare("!=", word, word.type(0)), WORD))
    if _is_real(cls):
        if not _is_real(source):
            if exactly or cls is np.float32:
                _require_within(out, word, -(2**53), 2**53, "it meets a whole number over 2^53")
            word = (b.uitofp if issubclass(source, np.unsignedinteger) else b.sitofp)(word, REAL)
        return number(
            cls, b.fpext(b.fptrunc(word, ir.FloatType()), REAL) if cls is np.float32 else word
        )
    if _is_real(source):
        size = out.call_c("llvm.fabs.f64", REAL, word)
        out.hand_over_if(b.fcmp_unordered(">=", size, REAL(2.0**63)), TOO_LARGE)
        word = b.fptosi(word, WORD)
    limits = np.iinfo(cls)
    low = 0 if issubclass(source, np.unsignedinteger) else limits.min
    _require_within(out, word, low, min(limits.max, 2**63 - 1), TOO_LARGE)
    return number(cls, word)


def as_builtin(out: Emitter, value: Value) -> Value:
    """Return `value.item()` for a NumPy scalar."""
    return converted(out, value, type(value.kind.cls(0).item()))


@primitive
def cast(out: Emitter, value: Value, cls: Value) -> Value:
    return converted(out, value, cls.kind.value)


@primitive
def variable(_: Emitter, value: Value) -> Value:
    """Return a number as one whose value is not known while compiling."""
    return number(class_of(value.kind), value.word)


def _operate(op: Any, out: Emitter, one: Value, other: Value) -> Value:
    """Write one of the operators that a processor has an instruction for."""
    b, name, classes = out.b, op.__name__, [class_of(one.kind), class_of(other.kind)]
    if not all(cls in _USUAL for cls in classes):
        one.word, other.word  # noqa: B018 (This refuses other subclasses of int and float.)
        return out.call(UFUNCS[op], one, other)
    try:
        result = type(op(*(example(Number(cls)) for cls in classes)))
    except TypeError:
        raise Obstacle from None
    if result is np.bool_ and name in ("add", "mul"):
        name = "or_" if name == "add" else "and_"
    real, builtin = name == "truediv" or any(map(_is_real, classes)), result in (bool, int, float)
    # Python does not round an int to a float to compare it with a float, or to divide two ints.
    exactly = builtin and (name in _SIGNS or not any(map(_is_real, classes)))
    x, y = (
        converted(out, v, float, exactly=exactly).word if real else v.word for v in (one, other)
    )
    if name in _SIGNS:
        compare = b.fcmp_unordered if name == "ne" else b.fcmp_ordered
        return number(
            result, b.zext((compare if real else b.icmp_signed)(_SIGNS[name], x, y), WORD)
        )
    if name == "truediv":
        if builtin:
            out.hand_over_if(b.fcmp_ordered("==", y, REAL(0)), "it divides by zero")
        return number(result, b.fdiv(x, y))
    if real or not builtin or name not in ("add", "sub", "mul"):
        return number(result, getattr(b, "f" + name if real else name)(x, y))
    outcome = getattr(b, f"s{name}_with_overflow")(x, y)
    out.hand_over_if(b.extract_value(outcome, 1), TOO_LARGE)
    return number(result, b.extract_value(outcome, 0))


for _name in ("add", "sub", "mul", "truediv", "and_", "or_", "xor", *_SIGNS):
    _op = getattr(operator, _name)
    model(_op, on=[SCALAR, SCALAR])(primitive(partial(_operate, _op)))


def compare_floats(out: Emitter, op: Any, values: Sequence[Value]) -> Value | None:
    """Compare a mix of `float` and `np.float64` in one instruction. Return None for other types.

    `best = -1.0` and `if q[a] > best` make such a pair, in the inner loop of most agents.
    """
    classes = {class_of(option) for value in values for option in options_of(value.kind)}
    if classes != {float, np.float64} or op not in UFUNCS or op.__name__ not in _SIGNS:
        return None
    floats = (number(float, value.words[-1] if value.words else value.word) for value in values)
    word = _operate(op, out, *floats).word

    def typed(*options: Value) -> Value:
        return number(bool if all(class_of(o.kind) is float for o in options) else np.bool_, word)

    return out.each(typed, *values)


@primitive
def instruction(out: Emitter, name: Value, *operands: Value) -> Value:
    """Apply an LLVM instruction, such as "sdiv", or an intrinsic. It checks nothing."""
    words, text = [operand.word for operand in operands], name.kind.value
    if text.startswith("llvm."):
        return number(float, out.call_c(text, REAL, *words))
    return number(float if words[0].type is REAL else int, getattr(out.b, text)(*words))


@primitive
def c_math(out: Emitter, name: Value, *operands: Value) -> Value:
    """Call the function of the C library that `math` calls."""
    text = name.kind.value
    kind = ir.FloatType() if text == "powf" else REAL
    words = [out.b.fptrunc(converted(out, each, float).word, kind) for each in operands]
    result = out.call_c(_address(text), kind, *words)
    return number(float, out.b.fpext(result, REAL))


def _address(name: str) -> int:
    try:
        return address_of(ctypes.pythonapi[name])
    except AttributeError:
        if not (address := binding.address_of_symbol(name)):
            raise Obstacle from None
        return int(address)


@primitive
def ask_python(out: Emitter, function: Value, *operands: Value) -> Value:
    """Call a built-in function on numbers through Python's C API, which takes about 100 ns."""

    def api(name: str, result: Any, *words: Any) -> Any:
        return out.call_c(_address(name), result, *words)

    classes = [class_of(each.kind) for each in operands]
    try:
        cls = type(function.kind.value(*(each(1) for each in classes)))
    except TypeError:
        raise Obstacle from None
    words = [
        converted(out, v, float if _is_real(c) else int).word
        for v, c in zip(operands, classes, strict=True)
    ]
    lock = api("PyGILState_Ensure", ir.IntType(32))
    makers = ["PyFloat_FromDouble" if w.type is REAL else "PyLong_FromLongLong" for w in words]
    objects = [api(maker, WORD, word) for maker, word in zip(makers, words, strict=True)]
    given = out.outside(id(function.kind.value)), out.as_words(objects), WORD(len(objects)), WORD(0)
    objects.append(answer := api("PyObject_Vectorcall", WORD, *given))
    value = (
        api("PyFloat_AsDouble", REAL, answer)
        if cls is float
        else api("PyLong_AsLongLong", WORD, answer)
    )
    failed = out.b.icmp_signed("!=", api("PyErr_Occurred", WORD), WORD(0))
    api("PyErr_Clear", ir.VoidType())
    for each in objects:
        api("Py_DecRef", ir.VoidType(), each)
    api("PyGILState_Release", ir.VoidType(), lock)
    out.hand_over_if(failed, f"{function.kind.value.__name__} meets a number outside its range")
    return number(cls, value)


@model(operator.is_)
@primitive
def _is(out: Emitter, one: Value, other: Value) -> Value:
    classes = {class_of(one.kind), class_of(other.kind)}
    if len(classes) > 1 and object not in classes:
        return known(False)
    if classes == {bool}:
        return out.call(operator.eq, one, other)
    if hasattr(one.kind, "place") and hasattr(other.kind, "place"):  # An object has one place.
        return known(one.kind == other.kind)
    known_both = isinstance(one.kind, Known) and isinstance(other.kind, Known)
    if not known_both or classes & {int, float, str}:
        raise Obstacle
    return known(one.kind.value is other.kind.value)

"""Scalars: the operators that need more than one instruction, built-ins, and `math`."""

import math
import operator
from typing import Any

import numpy as np

from adaq.compiler.emitter import Emitter
from adaq.compiler.kinds import Obstacle, Value, class_of, known
from adaq.compiler.numbers import TOO_LARGE, UFUNCS, ask_python, c_math, cast, instruction
from adaq.compiler.registry import SCALAR, example, model, primitive, refuse, require, static

WHOLE = (int, np.integer)
PAIR = SCALAR, SCALAR
result_class = static(lambda op, *operands: type(op(*(type(each)(1) for each in operands))))


def whole(x: Any) -> int:
    """`operator.index`."""
    return int(x if isinstance(x, WHOLE) else refuse())


@model(isinstance)
@primitive
def _isinstance(_: Emitter, value: Value, classes: Value) -> Value:
    try:
        return known(issubclass(class_of(value.kind), example(classes.kind)))
    except TypeError:
        raise Obstacle from None


model(type)(primitive(lambda _, value: known(class_of(value.kind))))
model(np.isscalar, on=[(*SCALAR, np.ndarray, list, tuple)])(lambda x: isinstance(x, SCALAR))
model(bool, on=[SCALAR])(primitive(lambda out, value: out.call(cast, value, known(bool))))


@model(print)
def _print(*values: Any, sep: Any = None, end: Any = None, flush: Any = None) -> None:
    require(False, "it prints or formats text")


@model(operator.not_)
def _not(x: Any) -> bool:
    return False if x else True  # noqa: SIM211


def _conversion(cls: Any) -> None:
    model(cls, on=[SCALAR])(lambda x: cast(x, cls))


for _cls in (int, float, *(np.dtype(code).type for code in "?fdbhilBHIL")):
    _conversion(_cls)


def _in_place(op: Any) -> None:
    """Numbers and tuples are immutable, so for them `x += y` is `x = x + y`."""
    in_place = getattr(operator, "i" + op.__name__.rstrip("_"))
    model(in_place, on=[(*SCALAR, tuple)])(primitive(lambda out, x, y: out.call(op, x, y)))


ARITHMETIC = [op for op in UFUNCS if hasattr(operator, "i" + op.__name__.rstrip("_"))]
for _op in ARITHMETIC:
    _in_place(_op)


@model(operator.neg, on=[SCALAR])
def _negative(x: Any) -> Any:
    if isinstance(x, float):
        return cast(instruction("fneg", x), type(x))
    return 0 - x if isinstance(x, int | np.int64) else np.negative(x)


@model(operator.pos, on=[SCALAR])
def _positive(x: Any) -> Any:
    return x * 1 if isinstance(x, int | float) else np.positive(x)


@model(operator.invert, on=[SCALAR])
def _invert(x: Any) -> Any:
    return -1 - x if isinstance(x, int) else np.invert(x)


@model(abs, on=[SCALAR])
def _abs(x: Any) -> Any:
    if isinstance(x, float):
        return cast(instruction("llvm.fabs.f64", x), type(x))
    return (-x if x < 0 else +x) if isinstance(x, int | np.int64) else np.absolute(x)


@model(divmod, on=PAIR)
def _divmod(x: Any, y: Any) -> Any:
    cls = result_class(operator.floordiv, x, y)
    if cls is int or cls is np.int64:
        x, y = int(x), int(y)
        require(y != 0, "it divides by zero")
        require(y != -1 or x != -(2**63), TOO_LARGE)
        whole, rest = instruction("sdiv", x, y), instruction("srem", x, y)
        if rest != 0 and (rest < 0) != (y < 0):
            whole, rest = whole - 1, rest + y
        return cast(whole, cls), cast(rest, cls)
    if cls is not float:
        return np.floor_divide(x, y), np.remainder(x, y)
    require(y != 0, "it divides by zero")
    return float(np.floor_divide(float(x), float(y))), float(np.remainder(float(x), float(y)))


model(operator.floordiv, on=PAIR)(lambda x, y: _divmod(x, y)[0])
model(operator.mod, on=PAIR)(lambda x, y: _divmod(x, y)[1])


@model(operator.pow, pow, on=PAIR)
def _power(x: Any, y: Any) -> Any:
    cls = result_class(operator.pow, x, y)
    if cls is int and y >= 0:
        return _whole_power(+x, +y)
    if (cls is float or cls is np.float64) and y == 2 and _square_is_pow(float(x)):
        return cast(float(x) * float(x), cls)
    if cls is int or cls is float:
        return math.pow(x, y)
    if isinstance(cls(0), np.floating) and (cls is type(x) or cls is type(y)):
        return cast(c_math("powf" if cls is np.float32 else "pow", cls(x), cls(y)), cls)
    return np.power(x, y)


def _square_is_pow(x: float) -> Any:
    """Whether x² is so near the float `x * x` that `pow`, with error under 0.52 ulp, gives it."""
    square = x * x
    error = instruction("llvm.fma.f64", x, x, -square)
    return (1e-30 < square < 1e30 and square + 1.05 * error == square) or x == 0


def _whole_power(x: int, y: int) -> int:
    result = 1
    while y:
        result, y = result * x if y & 1 else result, y >> 1
        x = x * x if y else x
    return result


@model(operator.rshift, on=PAIR)
def _shift_right(x: Any, bits: Any) -> Any:
    if result_class(operator.rshift, x, bits) is not int:
        return np.right_shift(x, bits)
    require(bits >= 0)
    return instruction("ashr", x, min(+bits, 63))


@model(operator.lshift, on=PAIR)
def _shift_left(x: Any, bits: Any) -> Any:
    if result_class(operator.lshift, x, bits) is not int:
        return np.left_shift(x, bits)
    require(0 <= bits < 64, TOO_LARGE)
    result = instruction("shl", x, bits)
    require(result >> bits == x, TOO_LARGE)
    return result


@model(round, on=[(int, float, np.number)])
def _round(x: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return int(x if isinstance(x, WHOLE) else instruction("llvm.rint.f64", x))
    return np.round(x, ndigits) if isinstance(x, np.generic) else ask_python(round, x, ndigits)


@model(int.bit_length, on=[int])
def _bit_length(x: int) -> int:
    length, rest = 0, abs(x)
    while rest:
        length, rest = length + 1, rest >> 1
    return length


def _rounding(function: Any) -> None:
    name = f"llvm.{function.__name__}.f64"
    model(function, on=[int])(lambda x: +x)
    model(function, on=[(float, np.number) if function is not math.trunc else float])(
        lambda x: int(instruction(name, float(x)))
    )


for _function in (math.floor, math.ceil, math.trunc):
    _rounding(_function)

model(math.isnan, on=[SCALAR])(lambda x: float(x) != float(x))
model(math.isinf, on=[SCALAR])(lambda x: abs(float(x)) == math.inf)
model(math.isfinite, on=[SCALAR])(lambda x: abs(float(x)) < math.inf)
model(math.fabs, on=[SCALAR])(lambda x: abs(float(x)))
model(math.copysign, on=PAIR)(lambda x, y: instruction("llvm.copysign.f64", float(x), float(y)))
model(math.degrees, on=[SCALAR])(lambda x: float(x) * (180.0 / math.pi))
model(math.radians, on=[SCALAR])(lambda x: float(x) * (math.pi / 180.0))


def _in_range(result: float, x: Any, y: Any = 0.0) -> float:
    """`math` raises where finite numbers give infinity, and where numbers give NaN."""
    if not math.isfinite(result):
        from_infinity = math.isinf(result) and (math.isinf(x) or math.isinf(y))
        require(from_infinity or math.isnan(x) or math.isnan(y), "a number is out of range")
    return result


@model(math.sqrt, on=[SCALAR])
def _sqrt(x: Any) -> Any:
    require(not x < 0, "a number is out of range")
    return instruction("llvm.sqrt.f64", float(x))


@model(math.log, on=[SCALAR])
def _log(x: Any, base: Any = None) -> float:
    if not (base is None or isinstance(base, SCALAR)):
        refuse()
    result = _in_range(c_math("log", x), x)
    return result if base is None else result / math.log(base)


def _from_c(name: str, count: int) -> None:
    stand_in: Any = lambda x: _in_range(c_math(name, x), x)  # noqa: E731
    if count == 2:
        stand_in = lambda x, y: _in_range(c_math(name, x, y), x, y)  # noqa: E731
    model(getattr(math, name), on=[SCALAR] * count)(stand_in)


def _from_python(function: Any) -> None:
    model(function, on=[SCALAR])(lambda *numbers: ask_python(function, *numbers))


_CIRCULAR = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
for _name in f"exp exp2 expm1 log2 log10 log1p cbrt erf erfc {_CIRCULAR}".split():
    _from_c(_name, 1)
for _name in ("pow", "atan2", "fmod"):
    _from_c(_name, 2)
# Python has algorithms of its own for these.
_OWN = "comb factorial gamma gcd hypot isqrt lcm ldexp lgamma nextafter perm"
for _name in _OWN.split():
    _from_python(getattr(math, _name))


@model(math.isclose, on=PAIR)
def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> bool:
    a, b, relative, absolute = float(a), float(b), float(rel_tol), float(abs_tol)
    require(relative >= 0 and absolute >= 0)
    if a == b or math.isinf(a) or math.isinf(b):
        return bool(a == b)
    gap = abs(b - a)
    return bool(gap <= abs(relative * b) or gap <= abs(relative * a) or gap <= absolute)

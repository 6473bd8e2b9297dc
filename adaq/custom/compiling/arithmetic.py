"""Python's meaning for `**` and for whole numbers, in the place of Numba's.

Numba's whole numbers have 64 bits and wrap around, 2 ** -1 is 0, and x ** 3 is x * x * x, which
differs from Python's result in the last bit.
"""

import operator
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower

_DOUBLE = ir.DoubleType()
_CHECKED = {
    **dict.fromkeys((operator.add, operator.iadd), "sadd_with_overflow"),
    **dict.fromkeys((operator.sub, operator.isub), "ssub_with_overflow"),
    **dict.fromkeys((operator.mul, operator.imul), "smul_with_overflow"),
}
POWERS = (operator.pow, operator.ipow)


class NeedsPythonError(ArithmeticError):
    """Compiled code has met a number that only Python computes right."""


class PythonArithmetic(Lower):  # type: ignore[misc]
    """Emits a function's machine code. `exact` is set by the compiler that uses it."""

    def lower_binop(self, result: Any, expr: Any, op: Any) -> Any:
        signature, builder = self.fndesc.calltypes[expr], self.builder
        exact, kind = self.metadata["exact"], signature.return_type
        whole = kind == types.int64 and all(isinstance(t, types.Integer) for t in signature.args)
        if op in POWERS and whole:
            base, exponent = self._operands(expr, types.float64)
            self._leave_if(builder.fcmp_ordered("<", exponent, _DOUBLE(0)), "a negative power")
            if exact:
                size = self._power(builder.fmul(base, base), exponent)
                self._leave_if(builder.fcmp_ordered(">=", size, _DOUBLE(2.0**125)))
        elif op in POWERS and exact and kind == types.float64:
            power = self._power(*self._operands(expr, kind))
            return self.context.cast(builder, power, kind, result)
        elif op in _CHECKED and exact and whole:
            outcome = getattr(builder, _CHECKED[op])(*self._operands(expr, kind))
            self._leave_if(builder.extract_value(outcome, 1))
        elif op in (operator.lshift, operator.ilshift) and exact and whole:
            value, bits = self._operands(expr, kind)
            self._leave_if(builder.icmp_unsigned(">", bits, bits.type(62)))
            back = builder.ashr(builder.shl(value, bits), bits)
            self._leave_if(builder.icmp_signed("!=", back, value))
        return super().lower_binop(result, expr, op)

    def _operands(self, expr: Any, kind: Any) -> list[Any]:
        names = expr.lhs.name, expr.rhs.name
        return [
            self.context.cast(self.builder, self.loadvar(n), self.typeof(n), kind) for n in names
        ]

    def _power(self, base: Any, exponent: Any) -> Any:
        # Under its own name, LLVM would replace some calls by products and square roots.
        binding.add_symbol("adaq_pow", binding.address_of_symbol("pow"))
        signature = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE])
        function = cgutils.get_or_insert_function(self.module, signature, "adaq_pow")
        return self.builder.call(function, [base, exponent])

    def _leave_if(self, condition: Any, what: str = "a whole number of over 64 bits") -> None:
        place = f"{self.loc.filename.rpartition('/')[2]}, line {self.loc.line}"
        with cgutils.if_unlikely(self.builder, condition):
            self.return_exception(NeedsPythonError, (f"it meets {what} ({place})",), self.loc)

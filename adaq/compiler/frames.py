"""What each instruction of Python's bytecode is compiled to, from Python 3.11 on.

Bytecode is used because a class from a notebook or `python -c` may have no source. Only the body of
a `try` is compiled, since any exception is left to Python.
"""

import dis
import operator
import re
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

from adaq.compiler.attributes import Attributes, require_set
from adaq.compiler.emitter import DeadEnd
from adaq.compiler.flow import FOLDED, Flow
from adaq.compiler.kinds import NONE, UNKNOWN, UNSET, Known, Obstacle, Value, is_tuple, known, pack
from adaq.compiler.listing import makes_tuple, names_of
from adaq.compiler.models import loops, sequences
from adaq.compiler.places import Place, is_ours
from adaq.compiler.registry import is_model, refuse

_SIGNS = "+ - * / // % ** @ & | ^ << >> < <= == != > >= []"
_NAMES = "add sub mul truediv floordiv mod pow matmul and_ or_ xor lshift rshift lt le eq ne gt ge"
_BINARY = dict(zip(_SIGNS.split(), [*_NAMES.split(), "getitem"], strict=True))
_UNARY = {"UNARY_NEGATIVE": operator.neg, "UNARY_POSITIVE": operator.pos, "TO_BOOL": bool}
_UNARY |= {"UNARY_INVERT": operator.invert, "UNARY_NOT": operator.not_}
_NO_OPS = {"RESUME", "NOP", "PRECALL", "EXTENDED_ARG", "COPY_FREE_VARS", "MAKE_CELL", "NOT_TAKEN"}
_REFUSED = {
    "(BUILD.*|SET|DICT)_(MAP|SET|UPDATE|MERGE|ADD)|MAP_ADD": "it makes a dict or a set",
    "STORE_GLOBAL": "it assigns to a global, which all runs share",
}
_NO_RESULT = "STORE|DELETE|.*_(ADD|UPDATE|MERGE)|END_|POP_"
_NULL = Value(Known(object()))
"""What Python's stack holds instead of `self`, for a call of a plain function."""


@dataclass(frozen=True)
class Closure:
    """A lambda, a comprehension or an inner function, made by the call at `path`."""

    code: CodeType
    path: tuple[Hashable, ...]


class Frame(Flow):
    """One call. For a closure, `function` is the outermost one, and `outer` the call that made it.

    Obstacles in a user's code are noted with their line, and the search goes on. In any other code
    they are raised, to be noted at the user's line that called it.
    """

    def __init__(
        self,
        out: Attributes,
        function: FunctionType,
        code: CodeType,
        outer: "Frame | None",
        *,
        users: bool,
    ) -> None:
        super().__init__(out, code)
        self.function, self.outer, self.users = function, outer, users
        self._notes_obstacles = users or (is_ours(function) and not is_model(function))
        self._keywords: list[str] = []
        self.recursions = 0
        self.consume: Callable[[Value, Value], list[Value]] | None = None
        """For a generator: takes FOLDED and an item, and returns FOLDED and whether to stop."""

    def _try(self, write: Callable[[], Value], *operands: Value) -> Value:
        """Write an operation. If it is an obstacle, note that and go on."""
        if not self._notes_obstacles:
            return write()
        rewind, line = self.out.bookmark(), self.out.line
        try:
            return write()
        except Obstacle as obstacle:
            rewind()
            self.out.note(obstacle, line, operands)
            return UNKNOWN
        finally:
            self.out.line = line

    def _call(self, function: Any, *operands: Value) -> Value:
        return self._try(lambda: self.out.call(function, *operands), *operands)

    def _refuse(self, why: str = "") -> Value:
        return self._call(refuse, known(why))

    def _enter_loop(self, start: int, values: list[Value]) -> list[Value]:
        if self.users:
            last = max(end for end, target in self.listing.targets.items() if target == start)
            lines = (
                step.positions.lineno
                for step in self.listing.steps[start : last + 1]
                if step.positions
            )
            line = min(filter(None, lines), default=self.code.co_firstlineno)
            self.out.mark_loop(f"{self.code.co_filename}:{line}")
        return super()._enter_loop(start, values)

    def _execute(self, step: dis.Instruction) -> None:
        name, stack = step.opname, self._stack
        if self.users and step.positions and step.positions.lineno:
            self.out.line = f"{self.code.co_filename}:{step.positions.lineno}"
        if self._at in self.listing.raising:
            self.out.hand_over("it raises an exception")
        if name in _NO_OPS:
            return
        if handler := getattr(self, f"op_{name.lower()}", None):
            if (result := handler(step)) is not None:
                self._stack.append(result)
        elif makes_tuple(step):
            stack.append(self._call(tuple, stack.pop()))
        elif name in _UNARY or step.argrepr == "INTRINSIC_UNARY_POSITIVE":
            stack.append(self._call(_UNARY.get(name, operator.pos), stack.pop()))
        elif name.startswith(("LOAD_FAST", "STORE_FAST")):
            self._move(step)
        elif "JUMP" in name:
            self._follow_jump(name)
        elif re.match("FORMAT_|CONVERT_VALUE|BUILD_STRING", name):
            self._call(print)  # Formatting is rare, so it hands over as `print` does.
            self._skip(step, known(""))
        else:
            why = next((why for names, why in _REFUSED.items() if re.fullmatch(names, name)), "")
            self._skip(step, self._refuse(why))
            if self._at in self.listing.targets or "WITH" in name:
                raise DeadEnd

    def _skip(self, step: dis.Instruction, result: Value) -> None:
        """Skip an instruction, but apply its effect on the stack's size."""
        effect = dis.stack_effect(step.opcode, step.arg)
        self._pop(max(-effect, 0))
        self._stack += [result] * effect
        if effect <= 0 and not re.match(_NO_RESULT, step.opname):
            self._stack[-1] = result

    def op_pop_top(self, step: dis.Instruction) -> None:
        self._skip(step, NONE)

    op_end_for = op_pop_iter = op_pop_top

    def op_copy(self, step: Any) -> Value:
        return self._stack[-int(step.arg)]

    def op_swap(self, step: Any) -> None:
        self._stack[-1], self._stack[-step.arg] = self._stack[-step.arg], self._stack[-1]

    # Variables and attributes.

    def _move(self, step: dis.Instruction) -> None:
        stores, loads = names_of(step)
        for name in stores:
            self.variables[name] = self._stack.pop()
        for name in loads:
            value = self.variables.get(name, UNSET)
            if step.opname == "LOAD_FAST_AND_CLEAR":  # A comprehension borrows the name.
                if name in self.code.co_cellvars and value != UNSET:
                    self._refuse(f"a comprehension and a lambda both use the name {name}")
                self.variables[name] = UNSET
            elif name not in self.code.co_cellvars + self.code.co_freevars:
                value = self.variables[name] = require_set(self.out, value)
            self._stack.append(value)

    def variable(self, name: str) -> Value:
        """Return a variable that this function shares with those inside or around it."""
        if name not in self.code.co_freevars:
            return self.variables.get(name, UNSET)
        if self.outer:
            return self.outer.variable(name)
        cell = (self.function.__closure__ or ())[self.code.co_freevars.index(name)]
        return self._read(Place(Known(cell), "cell_contents"), name)

    def _read(self, place: Place, name: str) -> Value:
        return self._try(lambda: self.out.read_for(self.function, place, name))

    def op_load_deref(self, step: Any) -> Value:
        return require_set(self.out, self.variable(step.argval))

    def op_store_deref(self, step: Any) -> None:
        self.variables[step.argval] = self._stack.pop()
        if step.argval in self.code.co_freevars:
            self._refuse("it assigns to a `nonlocal` variable")

    def op_delete_fast(self, step: Any) -> None:
        require_set(self.out, self.variables.pop(step.argval, UNSET))

    def op_load_global(self, step: Any) -> Value:
        self._stack += [_NULL] * (step.arg & 1)
        value = self._read(Place(Known(self.function.__globals__), step.argval), step.argval)
        return require_set(self.out, value)

    def op_load_const(self, step: Any) -> Value:
        return known(step.argval)

    op_load_small_int = op_load_const

    def op_push_null(self, _: Any) -> Value:
        return _NULL

    # Python 3.14 uses the second of these to test whether `any` is the built-in, for a fast path.
    op_load_closure = op_load_common_constant = op_push_null

    def op_load_attr(self, step: Any) -> Value:
        value = self._call(getattr, self._stack.pop(), known(step.argval))
        self._stack += [_NULL] * dis.stack_effect(step.opcode, step.arg)
        return value

    op_load_method = op_load_attr

    def op_load_super_attr(self, step: Any) -> Value:
        function, *arguments = self._pop(3)
        parent = self._try(lambda: self.out.apply(function, arguments), *arguments)
        self._stack += [_NULL] * (step.arg & 1)
        return self._call(getattr, parent, known(step.argval))

    def op_store_attr(self, step: Any) -> None:
        value, owner = self._pop(2)
        self._call(setattr, owner, known(step.argval), value)

    # Operators and containers.

    def op_binary_op(self, step: Any) -> Value:
        sign = step.argrepr
        name = _BINARY.get(sign) or "i" + _BINARY[sign[:-1]].rstrip("_")
        return self._call(getattr(operator, name), *self._pop(2))

    def op_compare_op(self, step: Any) -> Value:
        result = self._call(getattr(operator, _BINARY[step.argval]), *self._pop(2))
        return self._call(bool, result) if "bool" in step.argrepr else result

    def op_is_op(self, step: Any) -> Value:
        result = self._call(operator.is_, *self._pop(2))
        return self._call(operator.not_, result) if step.arg else result

    def op_contains_op(self, step: Any) -> Value:
        result = self._call(operator.contains, *self._pop(2)[::-1])
        return self._call(operator.not_, result) if step.arg else result

    def op_binary_subscr(self, _: Any) -> Value:
        return self._call(operator.getitem, *self._pop(2))

    def op_store_subscr(self, _: Any) -> None:
        value, container, index = self._pop(3)
        self._call(operator.setitem, container, index, value)

    def op_build_slice(self, step: Any) -> Value:
        return pack([*self._pop(step.arg or 2), NONE][:3], slice)

    def op_binary_slice(self, step: Any) -> Value:
        self._stack.append(self.op_build_slice(step))
        return self.op_binary_subscr(step)

    def op_store_slice(self, step: Any) -> None:
        self._stack.append(self.op_build_slice(step))
        self.op_store_subscr(step)

    def op_build_tuple(self, step: Any) -> Value:
        return pack(self._pop(step.arg))

    def op_build_list(self, step: Any) -> Value:
        items = self.op_build_tuple(step)
        stays_tuple = step.positions in self.listing.tuples
        return items if stays_tuple else self._call(sequences.display, items)

    def op_list_append(self, step: Any) -> None:
        if is_tuple(self._stack[-1 - step.arg].kind):
            self._stack.append(pack(self._pop(1)))
            self.op_list_extend(step)
        else:
            self._call(list.append, self._stack[-1 - step.arg], self._stack.pop())

    def op_list_extend(self, step: Any) -> None:
        more, target = self._stack.pop(), self._stack[-step.arg]
        if is_tuple(target.kind):
            self._stack[-step.arg] = self._call(sequences.joined, target, more)
        else:
            self._call(list.extend, target, more)

    def op_unpack_sequence(self, step: Any) -> None:
        items = self._call(loops.unpacked, self._stack.pop(), known((None,) * step.arg))
        self._stack += items.fields[::-1] if is_tuple(items.kind) else [UNKNOWN] * step.arg

    # Jumps.

    def _follow_jump(self, name: str) -> None:
        def away() -> None:
            self._jump(self.listing.targets[self._at])

        if "_IF_" not in name:
            self._branch(known(True), away)
        value = self._stack[-1] if name.endswith("OR_POP") else self._stack.pop()
        test = self._call(operator.is_, value, NONE) if "NONE" in name else self._call(bool, value)
        self._branch(test, away, not re.search("FALSE|NOT_NONE", name))
        self._pop(name.endswith("OR_POP"))

    def op_get_iter(self, _: Any) -> Value:
        return self._call(loops.begin, self._stack.pop())

    def op_for_iter(self, _: Any) -> Value:
        def away() -> None:
            self._stack += [NONE, NONE] if sys.version_info >= (3, 12) else []  # For END_FOR.
            self._jump(self.listing.targets[self._at])

        cursor = self._stack.pop()
        self._branch(self._call(loops.at_end, cursor), away)
        item = self._call(loops.current, cursor)
        self._stack.append(self._call(loops.advanced, cursor))
        return item

    def op_return_value(self, step: Any) -> None:
        self._leave(known(step.argval) if step.opname == "RETURN_CONST" else self._stack.pop())
        raise DeadEnd

    op_return_const = op_return_value

    def op_return_generator(self, _: Any) -> Value:
        return NONE

    def op_yield_value(self, _: Any) -> Value:
        item, folded, consume = self._stack.pop(), self.variables[FOLDED], self.consume
        assert consume is not None
        result = self._try(lambda: pack(consume(folded, item)), folded, item)
        self.variables[FOLDED], stop = result.fields if result != UNKNOWN else (UNKNOWN, UNKNOWN)
        self._branch(stop, lambda: self._leave(NONE))
        return NONE

    # Functions.

    def op_make_function(self, step: Any) -> Value:
        closure = pack([known(())], Closure(self._stack.pop().kind.value, self.path))
        for flag in (8, 4, 2, 1):
            if (step.arg or 0) & flag:
                closure = self._with(closure, flag, self._stack.pop())
        return closure

    def op_set_function_attribute(self, step: Any) -> Value:
        return self._with(self._stack.pop(), step.arg, self._stack.pop())

    def _with(self, closure: Value, flag: int, value: Value) -> Value:
        """Give a closure its default arguments. Its cells are found by name."""
        return pack([value], closure.kind.cls) if flag == 1 else closure

    def op_kw_names(self, step: Any) -> None:
        self._keywords = list(self.code.co_consts[step.arg])

    def op_call(self, step: Any) -> Value:
        return self._invoke(self._pop(step.arg))

    def op_call_kw(self, step: Any) -> Value:
        self._keywords = [name.kind.value for name in self._stack.pop().fields]
        return self.op_call(step)

    def op_call_function_ex(self, step: Any) -> Value:
        keywords = self._pop(1 if step.arg is None else step.arg & 1)
        arguments = self._call(sequences.joined, known(()), self._stack.pop())
        if keywords in ([], [_NULL]) and is_tuple(arguments.kind):
            return self._invoke(arguments.fields)
        self._pop(2)
        return self._call(refuse, NONE, arguments, *keywords)

    def _invoke(self, values: list[Value]) -> Value:
        function, *arguments = [value for value in self._pop(2) if value != _NULL] + values
        names, self._keywords = self._keywords[::-1], []
        keywords = {name: arguments.pop() for name in names}
        if function.kind == Known(super) and not arguments:
            first = self.variables.get(self.code.co_varnames[0], UNSET)
            arguments = [self.variable("__class__"), first]
        return self._try(lambda: self.out.apply(function, arguments, **keywords), function, *values)

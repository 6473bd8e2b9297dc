"""Tools for changing Numba's *IR*: the simple statements into which it turns a function's bytecode.

`self.t += 1` becomes `a = getattr(self, "t")`, `b = 1`, `c = a + b` and `setattr(self, "t", c)`.
"""

import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from numba.core import ir
from numba.core.byteflow import TraceRunner
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.interpreter import Interpreter
from numba.core.ir_utils import build_definitions, get_definition, guard, remove_dels

from adaq.custom.compiling.reach import member

UNKNOWN = object()


def compiler_step(function: Callable[[Any], None]) -> Any:
    """Make a step of the compiler from a function that changes its state."""

    def run_pass(_: Any, state: Any) -> bool:
        function(state)
        return True

    members = {"_name": f"adaq{function.__name__}", "run_pass": run_pass}
    members["__init__"] = lambda self: FunctionPass.__init__(self)
    register = register_pass(mutates_CFG=True, analysis_only=False)
    return register(type(function.__name__, (FunctionPass,), members))


class Editor:
    """Goes through a function's statements, and puts new ones in front of the current one."""

    def __init__(self, state: Any) -> None:
        self.function, self.code = state.func_ir, state.metadata["code"]

    def __iter__(self) -> Iterator[Any]:
        remove_dels(self.function.blocks)
        self.function._definitions = build_definitions(self.function.blocks)
        for block in self.function.blocks.values():
            self._block, statements, block.body = block, block.body, []
            for self.current in statements:
                yield self.current
                self._block.body.append(self.current)
        self.function._definitions = build_definitions(self.function.blocks)

    def assignment(self, value: Any) -> Any:
        """Return a statement that assigns an IR value to a new variable."""
        loc = self.current.loc
        return ir.Assign(value, self._block.scope.redefine("$adaq", loc), loc)

    def put(self, value: Any) -> Any:
        """Put such a statement in front of the current one, and return its variable."""
        self._block.body.append(statement := self.assignment(value))
        return statement.target

    def call(self, function: Any, *arguments: Any) -> Any:
        loc = self.current.loc
        named = self.put(ir.Global("function", function, loc))
        variables = [a if isinstance(a, ir.Var) else self.put(ir.Const(a, loc)) for a in arguments]
        return ir.Expr.call(named, variables, (), loc)

    def source(self, variable: Any, op: str) -> Any:
        """Return the expression that a variable was given, if it is of this kind."""
        found = guard(get_definition, self.function, variable)
        return found if getattr(found, "op", None) == op else None

    def constant(self, value: Any) -> Any:
        """Return the Python object behind a global, or behind `module.name` or `Class.name`."""
        if isinstance(value, ir.Var):
            value = guard(get_definition, self.function, value)
        if isinstance(value, ir.Global | ir.FreeVar):
            return value.value
        owner = self.constant(value.value) if getattr(value, "op", None) == "getattr" else None
        if isinstance(owner, ModuleType):
            return vars(owner).get(value.attr, UNKNOWN)
        if isinstance(owner, type):
            found = member(owner, value.attr)
            return found.__func__ if isinstance(found, staticmethod) else found
        return UNKNOWN


def call_in(statement: Any) -> Any:
    value = statement.value if isinstance(statement, ir.Assign) else None
    return value if getattr(value, "op", None) == "call" else None


def _trace_super(_: Any, state: Any, instruction: Any) -> None:
    this, owner, function = state.pop(), state.pop(), state.pop()
    proxy, result = state.make_temp(), state.make_temp()
    pushed = [result, state.make_null()] if instruction.arg & 1 else [result]
    for item in pushed if sys.version_info >= (3, 13) else reversed(pushed):
        state.push(item)
    state.append(instruction, names=(function, owner, this), proxy=proxy, result=result)


def _read_super(reader: Any, instruction: Any, names: Any, proxy: str, result: str) -> None:
    function, *arguments = map(reader.get, names)
    reader.store(ir.Expr.call(function, arguments, (), reader.loc), proxy)
    name = reader.code_names[instruction.arg >> 2]
    reader.store(ir.Expr.getattr(reader.get(proxy), name, reader.loc), result)


# From Python 3.12, `super().act` is one instruction, which Numba does not know.
if not hasattr(TraceRunner, "op_LOAD_SUPER_ATTR"):
    TraceRunner.op_LOAD_SUPER_ATTR, Interpreter.op_LOAD_SUPER_ATTR = _trace_super, _read_super

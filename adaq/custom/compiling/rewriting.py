"""The compiler for users' functions: Numba's, with changes to the code that it reads.

The changes are made in Numba's IR, so they need no source, which a notebook's class may lack.

    self.t                  read(self.t)
    self.last[0]            present(read(self.last))[0]
    self.t = value          write(self.t, value)
    super().act(...)        the base class's `act`, compiled, with `self` first
    helper, Base.act        that function, compiled
    MEANS, a global list    constant_list(an array)
    max(items, key=f)       the loop of `largest_by`
    2 ** -k                 (2 * 1.0) ** -k
"""

import operator
from contextlib import suppress
from types import FunctionType
from typing import Any, Protocol

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.inline_closurecall import inline_closure_call
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes

from adaq.custom.compiling import library, lists, slots
from adaq.custom.compiling.arithmetic import POWERS, PythonArithmetic
from adaq.custom.compiling.editing import UNKNOWN, Editor, call_in, compiler_step
from adaq.custom.compiling.reach import is_users
from adaq.custom.compiling.reasons import refusal


class Code(Protocol):
    """What the compiler needs to know of the class whose functions it compiles."""

    cls: type
    assigned: frozenset[str]
    exact: bool

    def compiled(self, function: FunctionType) -> Any: ...


def compiler_for(code: Code) -> type:
    class Compiler(CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            self.state.metadata |= {"code": code, "exact": code.exact}
            manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
            instead = {
                InlineClosureLikes: (_Calls, InlineClosureLikes, _Attributes),
                NopythonTypeInference: (NopythonTypeInference, _LocalLists),
                NativeLowering: (_Lowering,),
            }
            passes = manager.passes
            manager.passes = [(new, why) for old, why in passes for new in instead.get(old, (old,))]
            manager.finalize()
            return [manager]

    return Compiler


@compiler_step
def _Calls(state: Any) -> None:
    """Replace `super()` and `key=`. This comes before Numba inlines lambdas and comprehensions."""
    edit, dropped = Editor(state), set()
    for call in filter(None, map(call_in, edit)):
        method = edit.source(call.func, "getattr")
        proxy = method and edit.source(method.value, "call")
        if proxy and edit.constant(proxy.func) is super:
            function = state.func_id.func
            cells = dict(
                zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
            )
            owner = edit.constant(proxy.args[0]) if proxy.args else cells["__class__"].cell_contents
            later = edit.code.cls.__mro__[edit.code.cls.__mro__.index(owner) + 1 :]
            target = next((vars(c)[method.attr] for c in later if method.attr in vars(c)), None)
            if not is_users(target):
                raise refusal(f"super().{method.attr} is none of your methods", call.loc)
            this = (
                proxy.args[1]
                if proxy.args
                else edit.put(ir.Arg(edit.function.arg_names[0], 0, call.loc))
            )
            call.func = edit.put(ir.Global(method.attr, target, call.loc))
            call.args = [this, *call.args]
            dropped |= {id(method), id(proxy)}
    for statement in edit:
        if isinstance(statement, ir.Assign) and id(statement.value) in dropped:
            statement.value = ir.Const(None, statement.loc)
    while _inline_a_key(edit):
        pass


def _inline_a_key(edit: Editor) -> bool:
    for block in edit.function.blocks.values():
        for place, call in enumerate(map(call_in, block.body)):
            if call and len(call.args) == 1 and [name for name, _ in call.kws] == ["key"]:
                function = edit.constant(call.func)
                if function is max or function is min:
                    call.args, call.kws = [*call.args, call.kws[0][1]], ()
                    loop = library.largest_by if function is max else library.smallest_by
                    inline_closure_call(edit.function, vars(library), block, place, loop)
                    return True
    return False


@compiler_step
def _Attributes(state: Any) -> None:
    """Make the other changes in the table above."""
    edit = Editor(state)
    for statement in edit:
        if isinstance(statement, ir.SetAttr):
            change = edit.source(statement.value, "inplace_binop")
            before = change and edit.source(change.lhs, "getattr")
            in_place = bool(before and before.attr == statement.attr)
            field = edit.put(ir.Expr.getattr(statement.target, statement.attr, statement.loc))
            call = edit.call(slots.write, field, statement.value, statement.attr, in_place)
            edit.current = edit.assignment(call)
        elif isinstance(statement, ir.Assign) and not isinstance(statement.value, ir.Var):
            statement.value = _rewritten(edit, statement.value)
    _drop_unused_globals(edit)


def _rewritten(edit: Editor, value: Any) -> Any:
    op, known = getattr(value, "op", None), edit.constant(value)
    if is_users(known):
        return ir.Global(known.__name__, edit.code.compiled(known), value.loc)
    if type(known) is list:
        with suppress(TypeError):
            array = edit.put(ir.Global("array", lists.as_array(known, set()), value.loc))
            return edit.call(lists.constant_list, array)
    if op == "getattr" and value.attr in edit.code.assigned and known is UNKNOWN:
        return edit.call(slots.read, edit.put(value))
    if op in ("getitem", "static_getitem"):
        attribute = edit.source(value.value, "getattr")
        if attribute and attribute.attr in edit.code.assigned:
            value.value = edit.put(edit.call(slots.present, value.value))
    if op == "call":
        method = edit.source(value.func, "getattr")
        if method and method.attr == "integers" and len(value.args) == 1 and not value.kws:
            method.attr = "integers_below"
        if edit.code.assigned and any(edit.constant(value.func) is f for f in (getattr, hasattr)):
            raise refusal("it asks for an attribute by name. Set the attribute in setup", value.loc)
    if op == "binop" and value.fn in POWERS:
        negated = edit.source(value.rhs, "unary")
        if negated and negated.fn is operator.neg:
            one = edit.put(ir.Const(1.0, value.loc))
            value.lhs = edit.put(ir.Expr.binop(operator.mul, value.lhs, one, value.loc))
    return value


def _drop_unused_globals(edit: Editor) -> None:
    """Numba wants a type for `super` and `Base`, even where nothing reads them any more."""
    assignments = [s for s in edit if isinstance(s, ir.Assign)]
    read = {
        v.name
        for s in edit
        for v in s.list_vars()
        if not (isinstance(s, ir.Assign) and v is s.target)
    }
    for statement in assignments:
        if (
            isinstance(statement.value, ir.Global | ir.FreeVar)
            and statement.target.name not in read
        ):
            statement.value = ir.Const(None, statement.loc)
    edit.function._definitions = build_definitions(edit.function.blocks)


@compiler_step
def _LocalLists(state: Any) -> None:
    """Refuse to put a float in a list of whole numbers, which Numba would do by cutting it."""
    ranks = (types.Boolean, types.Integer, types.Float)

    def rank(kind: Any) -> int:
        return next((n for n, cls in enumerate(ranks) if isinstance(kind, cls)), -1)

    for block in state.func_ir.blocks.values():
        for statement in block.find_insts((ir.SetItem, ir.StaticSetItem)):
            held, given = (state.typemap[v.name] for v in (statement.target, statement.value))
            given = getattr(given, "dtype", getattr(given, "type", given))
            if isinstance(held, types.List) and 0 <= rank(held.dtype) < rank(given):
                why = "a list made of whole numbers is given a float. Write 0.0 in it for 0"
                raise refusal(why, statement.loc)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name = "adaq_lowering"
    lowering_class = PythonArithmetic

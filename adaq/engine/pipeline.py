"""From Python functions to machine code, by a shorter way through Numba than its own.

Numba optimises and assembles each function with all that it calls, and then does it again for each
caller. Here a function stays as LLVM code, and the kernel that it ends up in does that work once.
This leans on Numba's internals, which is one reason why its version is bounded.
"""

import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.errors import NumbaTypeError
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonTypeInference

_ENTRY = "def entry(table, operation):\n    body(load(table), operation)\n"


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of one function. It is linked into kernels, and never run by itself."""

    def _optimize_functions(self, module: Any) -> None:
        """Tidy it lightly, so that each kernel has less to read."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                # What is not inlined is `rarely`. Callers then keep their registers for the rest.
                if b"alwaysinline" not in b" ".join(function.attributes):
                    function.add_function_attribute("cold")
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    # Numba goes on to make the function callable from Python. These two give it nothing to call.
    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(NopythonTypeInference):  # type: ignore[misc]
    """Lets a function return any array. Numba fears for its life, but Python owns them all."""

    _name = "adaq_type_inference"

    def run_pass(self, state: Any) -> bool:
        try:
            super().run_pass(state)
        except NumbaTypeError:
            if not isinstance(state.return_type, numba.types.Array):
                raise
        return True


class PartCompiler(Compiler):  # type: ignore[misc]
    """Compiles a function that only other compiled code calls."""

    def define_pipelines(self) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        (manager,) = super().define_pipelines()
        swapped = {NopythonTypeInference: _Inference}
        manager.passes = [(swapped.get(each, each), text) for each, text in manager.passes]
        manager.finalize()
        return [manager]


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Compiling and importing make many objects that stay, so looking for garbage is time lost."""
    before = gc.get_threshold()
    gc.set_threshold(200_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


class MachineCode(NamedTuple):
    """A C function in this process."""

    library: Any
    symbol: str

    @property
    def address(self) -> int:
        with global_compiler_lock:
            return int(self.library.get_pointer_to_function(self.symbol))

    def to_bytes(self) -> bytes:
        with global_compiler_lock:
            return pickle.dumps((self.library.serialize_using_object_code(), self.symbol))


def machine_code(name: str, body: Callable[..., Any], load: Callable[..., Any]) -> MachineCode:
    """Compile `body(load(table), operation)` as a C function. `name` keeps its symbol apart."""
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(body=body, load=load)
    exec(compile(_ENTRY, "<adaq kernel>", "exec"), vars(module))
    with collecting_seldom():
        function = numba.cfunc("void(int64, int64)", _nrt=False, error_model="numpy")(module.entry)
    return MachineCode(function._library, function.native_name)


def from_bytes(data: bytes) -> MachineCode:
    """Undo `to_bytes`. Unlike Numba's own cache, this does not import the rest of the compiler."""
    library, symbol = pickle.loads(data)
    with global_compiler_lock:
        rtsys.initialize(cpu_target.target_context)
        return MachineCode(cpu_target.target_context.codegen().unserialize_library(library), symbol)


def processor() -> tuple[str, ...]:
    """Name the processor and the settings that machine code is made for."""
    with global_compiler_lock:
        made_for = cpu_target.target_context.codegen().magic_tuple()
    return (*made_for, repr(numba.config.BOUNDSCHECK), repr(numba.config.OPT))

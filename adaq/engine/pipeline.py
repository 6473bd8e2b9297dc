"""From Python functions to machine code, in less time than Numba's own pipeline takes.

Numba optimises and assembles each function with all that it calls, and then does it again for each
caller. Here a function stays as LLVM code, and the kernel that it ends up in does that work once.

All of this depends on Numba's internals, so `import adaq` accepts only one minor version of Numba.
"""

import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.errors import NumbaTypeError
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonTypeInference

T = TypeVar("T")
_ENTRY = "def entry(table, operation):\n    body(load(table), operation)\n"
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of one function. It is linked into kernels, and never run by itself."""

    def _optimize_functions(self, module: Any) -> None:
        """Optimise it lightly, so that each kernel has less code to process."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                # What is not inlined runs rarely. "cold" saves callers' registers for hot code.
                if b"alwaysinline" not in b" ".join(function.attributes):
                    function.add_function_attribute("cold")
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    # Numba next tries to make the function callable from Python. These two stubs skip that.
    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(NopythonTypeInference):  # type: ignore[misc]
    """Lets a function return any array.

    Without reference counts Numba refuses that, since the array might be freed. Here Python owns
    every array for as long as the kernel exists.
    """

    _name = "adaq_type_inference"

    def run_pass(self, state: Any) -> bool:
        try:
            super().run_pass(state)
        except NumbaTypeError:
            if not isinstance(state.return_type, numba.types.Array):
                raise
        return True


class _PartCompiler(Compiler):  # type: ignore[misc]
    """Compiles a function that only other compiled code calls."""

    def define_pipelines(self) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        (manager,) = super().define_pipelines()
        swapped = {NopythonTypeInference: _Inference}
        manager.passes = [(swapped.get(each, each), text) for each, text in manager.passes]
        manager.finalize()
        return [manager]


OPTIONS = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _PartCompiler,
}
"""Numba's options for a function that only other compiled code calls."""


class MachineCode(NamedTuple):
    """A C function in this process. Its address is valid for as long as `owner` is alive."""

    owner: Any
    address: int


@contextmanager
def deferring_gc() -> Iterator[None]:
    """Run the garbage collector less often, in a block that makes many long-lived objects."""
    before = gc.get_threshold()
    gc.set_threshold(200_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def run_compiler(work: Callable[[], T]) -> T:
    """Call `work` with a large stack frame and less garbage collection, which suits a compiler."""
    with deferring_gc():
        return work()


# CPython allocates frames in chunks of 16 kB, and maps a new chunk whenever a call crosses the end
# of one. In a deeply recursive compiler that can take a quarter of the time. A frame of 1 MB gets a
# chunk of 2 MB, which leaves space for the calls below it.
run_compiler.__code__ = run_compiler.__code__.replace(co_stacksize=2**17)


def _entry(name: str, body: Callable[..., Any], load: Callable[..., Any]) -> Any:
    """Return the function `body(load(table), operation)`. `name` makes its symbol unique."""
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(body=body, load=load)
    exec(compile(_ENTRY, "<adaq kernel>", "exec"), vars(module))
    return module.entry


def machine_code(
    name: str,
    body: Callable[..., Any],
    load: Callable[..., Any],
    remembered: Callable[[Callable[[], bytes]], bytes],
) -> MachineCode:
    """Compile `body(load(table), operation)` as a C function.

    `remembered(make)` returns the cached machine code, and calls `make` if there is none.
    """

    def assemble() -> bytes:
        # Without Numba's runtime, the code can neither allocate nor count references.
        compile_entry = numba.cfunc("void(int64, int64)", _nrt=False, error_model="numpy")
        function = compile_entry(_entry(name, body, load))
        return pickle.dumps((function._library.serialize_using_object_code(), function.native_name))

    with global_compiler_lock:
        code, symbol = pickle.loads(remembered(lambda: run_compiler(assemble)))
        # Unlike Numba's own cache, loading it this way does not import the rest of the compiler.
        rtsys.initialize(cpu_target.target_context)
        library = cpu_target.target_context.codegen().unserialize_library(code)
        if not (address := int(library.get_pointer_to_function(symbol))):
            # LLVM fetches the code through a ctypes callback, which swallows an interrupt.
            raise KeyboardInterrupt
        return MachineCode(library, address)


def processor() -> tuple[str, ...]:
    """Name the processor and the settings that machine code is made for."""
    host = binding.get_process_triple(), binding.get_host_cpu_name()
    settings = (repr(getattr(numba.config, name, None)) for name in _SETTINGS)
    return (*host, binding.get_host_cpu_features().flatten(), *settings)

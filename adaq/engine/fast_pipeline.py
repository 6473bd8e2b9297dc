"""A shorter way through Numba than its own, which halves the time of compiling.

Numba optimises and assembles each function with all that it calls, and then does it again for each
caller. Here a function stays as LLVM code, and the kernel that it ends up in does that work once.

All of this leans on Numba's internals. `pipeline` tests it, and does without it if it fails.
"""

import pickle
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.errors import NumbaTypeError
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonTypeInference


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of one function. It is linked into kernels, and never run by itself."""

    def _optimize_functions(self, module: Any) -> None:
        """Tidy it lightly, so that each kernel has less to read."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                # What is not inlined runs rarely. Callers then keep their registers for the rest.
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

    enabled = True

    def define_pipelines(self) -> Any:
        if not self.enabled:
            return super().define_pipelines()
        self.state.library = _Part(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        (manager,) = super().define_pipelines()
        swapped = {NopythonTypeInference: _Inference}
        manager.passes = [(swapped.get(each, each), text) for each, text in manager.passes]
        manager.finalize()
        return [manager]


def assemble(entry: Any, signature: str) -> bytes:
    """Compile a C function, and return its machine code.

    Without Numba's runtime, it and all that it calls can neither allocate nor count references.
    """
    function = numba.cfunc(signature, _nrt=False, error_model="numpy")(entry)
    return pickle.dumps((function._library.serialize_using_object_code(), function.native_name))


def load(data: bytes) -> tuple[Any, int]:
    """Return the owner of this machine code, and its address.

    Unlike Numba's own cache, this does not import the rest of the compiler.
    """
    code, symbol = pickle.loads(data)
    rtsys.initialize(cpu_target.target_context)
    library = cpu_target.target_context.codegen().unserialize_library(code)
    return library, int(library.get_pointer_to_function(symbol))

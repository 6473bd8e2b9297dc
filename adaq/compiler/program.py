"""Machine code for one class, and the cache that finds it again for another object of the class."""

import linecache
import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from adaq.compiler.emitter import Finding
from adaq.compiler.image import Image, Misfit
from adaq.compiler.translator import translate
from adaq.engine.pipeline import collecting_seldom

_MOST_KEPT = 256
_programs: OrderedDict["Program", type] = OrderedDict()
_lock = threading.RLock()


class Program:
    """What `root.serve` compiles to. If there are `obstacles`, it has no machine code."""

    def __init__(self, root: Any, cls: type) -> None:
        with collecting_seldom():
            out = translate(root, cls.__module__.partition(".")[0])
            self.kinds, self.offsets, self.changing = out.kinds, out.offsets, out.changing
            self.exits = list(map(_described, out.exits))
            """Why the code hands over, for each of its exits."""
            self.obstacles = _listed(out.obstacles)
            if not self.obstacles:
                self._engine = _machine_code(str(out.module))
                self.address: int = self._engine.get_function_address("kernel")


def program_for(root: Any, cls: type) -> tuple[Program, Image]:
    """Return a program that fits the object as it now is, and the object's table for it."""
    with _lock:
        for program in [known for known, own in reversed(_programs.items()) if own is cls]:
            try:
                return program, Image(root, program.kinds, program.offsets)
            except Misfit:
                continue
        program = Program(root, cls)
        _programs[program] = cls
        if len(_programs) > _MOST_KEPT:
            _programs.popitem(last=False)
        return program, Image(root, program.kinds, program.offsets)


def _described(finding: Finding) -> str:
    """Put a reason and its place into words. Advice, if there is any, follows the place."""
    file, line = _place(finding)
    source = linecache.getline(file, line).strip()[:80]
    cause, _, advice = finding.why.partition(". ")
    cause = cause or (f"`{source}`" if source else "an operation") + " cannot be compiled"
    where = f" ({Path(file).name}, line {line})" if file else ""
    return cause + where + (f": {advice[0].lower()}{advice[1:]}" if advice else "")


def _listed(obstacles: list[Finding]) -> list[str]:
    """Name each obstacle once, at the first line where it is met."""
    first: dict[str, Finding] = {}
    for each in sorted(
        [each for each in obstacles if not each.follows] or obstacles[:1], key=_place
    ):
        first.setdefault(each.why or each.line, each)
    return list(map(_described, first.values()))


def _place(finding: Finding) -> tuple[str, int]:
    file, _, line = finding.line.rpartition(":")
    return file, int(line or 0)


def _machine_code(text: str) -> Any:
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        # The code works on single numbers, for which AVX-512's masks are slower than branches.
        features = binding.get_host_cpu_features().flatten().replace("+avx512", "-avx512")
        processor = binding.get_host_cpu_name(), features
        machine = binding.Target.from_default_triple().create_target_machine(*processor, jit=True)
        module = binding.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = False
        passes = binding.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
    return engine

"""Machine code for one class, and the cache that finds it again for another object of the class."""

import linecache
import threading
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from adaq.compiler.emitter import Finding
from adaq.compiler.image import Image, KindMismatch
from adaq.compiler.kinds import class_of, inside
from adaq.compiler.places import place_of
from adaq.compiler.translator import translate
from adaq.engine.cache import code_digest, remembered
from adaq.engine.pipeline import run_compiler

_programs: deque[tuple["Program", type]] = deque(maxlen=256)
_lock = threading.RLock()


class Program:
    """What `root.serve` compiles to. If there are `obstacles`, it has no machine code."""

    def __init__(self, root: Any, cls: type) -> None:
        out = translate(root, cls.__module__.partition(".")[0])
        self.kinds, self.offsets, self.changing = out.kinds, out.offsets, out.changing
        self.exits = list(map(_described, out.exits))
        """Why the code hands over, for each of its exits."""
        self.loops = list(map(_file_and_line, out.loops))
        self.obstacles = _listed(out.obstacles)
        if not self.obstacles:
            self._engine = _machine_code(str(out.module), out.symbols)
            self.address: int = self._engine.get_function_address("kernel")

    def holders(self, cls: type) -> int:
        """Count the attributes and persistent lists that the code uses and that hold a `cls`."""
        return sum(
            any(class_of(part) is cls for part in inside(kind))
            for key, kind in self.kinds.items()
            if place_of(key)
        )


def program_for(root: Any, cls: type) -> tuple[Program, Image]:
    """Return a program that fits the object as it now is, and the object's table for it."""
    with _lock:
        for program in [known for known, own in reversed(_programs) if own is cls]:
            try:
                return program, Image(root, program.kinds, program.offsets)
            except KindMismatch:
                continue
        program = run_compiler(lambda: Program(root, cls))
        _programs.append((program, cls))
        return program, Image(root, program.kinds, program.offsets)


def _described(finding: Finding) -> str:
    """Put a reason and its place into words. Advice, if there is any, follows the place."""
    file, line = _place(finding.line)
    source = linecache.getline(file, line).strip()[:80]
    cause, _, advice = finding.why.partition(". ")
    cause = cause or (f"`{source}`" if source else "an operation") + " cannot be compiled"
    where = f" ({_file_and_line(finding.line)})" if file else ""
    return cause + where + (f": {advice[0].lower()}{advice[1:]}" if advice else "")


def _listed(obstacles: list[Finding]) -> list[str]:
    """Name each obstacle once, at the first line where it is met."""
    first: dict[str, Finding] = {}
    for each in sorted(
        [each for each in obstacles if not each.follows] or obstacles[:1],
        key=lambda each: _place(each.line),
    ):
        first.setdefault(each.why or each.line, each)
    return list(map(_described, first.values()))


def _place(line: str) -> tuple[str, int]:
    file, _, number = line.rpartition(":")
    return file, int(number or 0)


def _file_and_line(line: str) -> str:
    file, number = _place(line)
    return f"{Path(file).name}, line {number}"


def _machine_code(text: str, symbols: Mapping[int, str]) -> Any:
    """Load the machine code for a text of LLVM IR, from the cache on disk if it is there.

    The key is the text itself. It includes all the code that the class calls, so it is never stale.
    """
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        # The code works on scalars, for which AVX-512's masks are slower than branches.
        features = binding.get_host_cpu_features().flatten().replace("+avx512", "-avx512")
        processor = binding.get_host_cpu_name(), features
        machine = binding.Target.from_default_triple().create_target_machine(*processor, jit=True)
        key = text, processor, binding.llvm_version_info, code_digest(__name__)
        code = remembered("class", key, lambda: _assembled(text, machine))
        for address, name in symbols.items():
            binding.add_symbol(name, address)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
    return engine


def _assembled(text: str, machine: Any) -> bytes:
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))

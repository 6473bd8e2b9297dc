"""What a function does, written so that comments, docstrings and layout do not count."""

import dis
import sys
from functools import lru_cache
from types import CodeType
from typing import Any

from adaq.usercode.source.bytecode import steps_of

_JUMPS = ("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT")
_EXITS = ("RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE")
# The body of a class begins by storing these.
_LAYOUT_NAMES = (("STORE_NAME", "__doc__"), ("STORE_NAME", "__firstlineno__"))


@lru_cache(maxsize=4096)
def meaning(code: CodeType) -> list[Any]:
    """List what the code does. The list is the same only under one version of Python."""
    steps = steps_of(code)

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasjrel:
            return sum(other.offset < step.argval for other in steps)
        if step.opcode in dis.hasconst:  # `dis` does not look up the constant of every step.
            constant = code.co_consts[step.arg or 0]
            if isinstance(constant, frozenset):
                return sorted(map(ascii, constant))
            return meaning(constant) if isinstance(constant, CodeType) else constant
        return step.argval

    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    named = [(step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument(step)) for step in steps]
    if sys.version_info >= (3, 13):
        return [arguments, *_merged(_graph(code, steps, named))]
    return [arguments, *named]  # Stored results depend on this form.


def _graph(
    code: CodeType, steps: list[dis.Instruction], named: list[tuple[str, Any]]
) -> dict[int, tuple[str, list[int]]]:
    """Map the index of each instruction that can run to its text and to those that may follow.

    Line breaks decide whether Python reorders the stores of `a, b = x, y`. So a series of stores
    is described by its effect, as part of the instruction after it. Plain jumps are followed.
    """
    handlers = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    graph: dict[int, tuple[str, list[int]]] = {}
    waiting = [0]
    while waiting:
        i = start = waiting.pop()
        if start in graph:
            continue
        stack, stored, passed = list(range(code.co_stacksize + 1)), {}, set()
        while i not in passed:  # Any other instruction leaves `i` as it is, which ends the loop.
            passed.add(i)
            name, argument = named[i]
            if name in _JUMPS:
                i = argument
            elif name.startswith("LOAD") and named[i + 1] in _LAYOUT_NAMES:
                i += 2
            elif name == "SWAP":
                stack[0], stack[argument - 1], i = stack[argument - 1], stack[0], i + 1
            elif name in ("STORE_FAST", "POP_TOP"):
                stored[argument], i = stack.pop(0), i + 1
        stored.pop(None, None)
        after = [] if name in _EXITS + _JUMPS else [i + 1]
        if steps[i].opcode in dis.hasjrel:
            after, argument = [*after, argument], None
        for handler in handlers:
            if handler.start <= steps[i].offset < handler.end:
                after.append(sum(step.offset < handler.target for step in steps))
        graph[start] = ascii((stack, sorted(stored.items()), name, argument)), after
        waiting += after
    return graph


def _merged(graph: dict[int, tuple[str, list[int]]]) -> list[Any]:
    """List a graph with one entry for all nodes that do the same from there on.

    Line breaks also decide whether Python copies a short ending into each branch that leads to it.
    """
    kinds, count = dict.fromkeys(graph, 0), 0
    while True:
        entries = {i: f"{text} {[kinds[j] for j in after]}" for i, (text, after) in graph.items()}
        ranks = {entry: rank for rank, entry in enumerate(sorted(set(entries.values())))}
        if len(ranks) == count:
            return [kinds[0], *sorted({(kinds[i], entries[i]) for i in graph})]
        kinds, count = {i: ranks[entries[i]] for i in graph}, len(ranks)

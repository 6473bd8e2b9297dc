"""A function's bytecode, with the facts about its jumps that compiling needs."""

import dis
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

_LEAVES = ("RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE")
_ALWAYS_JUMPS = ("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT")


@dataclass(frozen=True)
class Listing:
    """Instructions are named by their position in `steps`."""

    steps: list[dis.Instruction]
    targets: dict[int, int]
    """Where each jump leads."""
    loops: dict[int, set[str]]
    """For the first instruction of each loop, the variables that it or a later loop assigns."""
    live: list[frozenset[str]]
    """Before each instruction, the variables that may still be read."""
    raising: set[int]
    """The instructions that lead straight to a `raise`."""
    tuples: set[object]
    """The source positions of tuples that Python builds by way of a list, as it does `(*a, b)`."""


def names_of(step: dis.Instruction) -> tuple[list[str], list[str]]:
    """Return the variables that an instruction stores, and those that it then loads."""
    if not ("_FAST" in step.opname or "_DEREF" in step.opname):
        return [], []
    names = list(step.argval) if isinstance(step.argval, tuple) else [step.argval]
    stores = step.opname.count("STORE")
    return names[:stores], names[stores:]


def makes_tuple(step: dis.Instruction) -> bool:
    return step.opname == "LIST_TO_TUPLE" or step.argrepr == "INTRINSIC_LIST_TO_TUPLE"


@lru_cache(maxsize=1024)
def listing_of(code: CodeType, _file: str) -> Listing:
    """`_file` is only for the cache's key, since code objects from two files can compare equal."""
    steps = list(dis.get_instructions(code))
    position = {step.offset: i for i, step in enumerate(steps)}
    targets = {i: position[s.argval] for i, s in enumerate(steps) if s.opcode in dis.hasjrel}
    back = {end: start for end, start in targets.items() if start <= end}
    loops = {
        start: {name for step in steps[start : max(back)] for name in names_of(step)[0]}
        for start in back.values()
    }
    raising: set[int] = set()
    for i, step in reversed(list(enumerate(steps))):
        straight = i not in targets and step.opname not in _LEAVES
        if step.opname == "RAISE_VARARGS" or (straight and i + 1 in raising):
            raising.add(i)
    spans = (step.positions for step in steps if makes_tuple(step))
    tuples: set[object] = {span for span in spans if span and span.col_offset is not None}
    return Listing(steps, targets, loops, _live(steps, targets), raising, tuples)


def _live(steps: list[dis.Instruction], targets: dict[int, int]) -> list[frozenset[str]]:
    live, before = [frozenset[str]()] * (len(steps) + 1), None
    while live != before:
        before = list(live)
        for i, step in reversed(list(enumerate(steps))):
            after = live[targets.get(i, -1)]
            if step.opname not in _LEAVES + _ALWAYS_JUMPS:
                after |= live[i + 1]
            stores, loads = names_of(step)
            live[i] = after.union(loads).difference(stores)
    return live

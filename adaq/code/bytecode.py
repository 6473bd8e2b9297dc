"""What a piece of compiled Python reads, changes and does.

Code that was typed into a notebook may have no source, but it always has bytecode.
"""

import dis
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

Dotted = tuple[str, ...]
"""A global name and the attributes that follow it: `np.random.rand` is ("np", "random", "rand")."""

_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_LOCAL = ("LOAD_FAST", "LOAD_FAST_BORROW", "LOAD_DEREF")
_STORES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR", "STORE_ATTR")
# Methods of lists, dicts, sets and arrays that change their object.
_MUTATORS = {"add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert"}
_MUTATORS |= {"pop", "popleft", "remove", "setdefault", "sort", "update"}
# These come and go with the layout of the source, or with the cell in which an import stands.
_LAYOUT = ("EXTENDED_ARG", "NOP", "PUSH_NULL")


class Uses(NamedTuple):
    """The names in a function, and in the functions nested in it."""

    reads: frozenset[Dotted]
    mutates: frozenset[str]
    """Names whose values are changed in place: `n` in `self.n[i] += 1`."""
    rebinds: frozenset[str]
    """Globals and class attributes that get a new value: `calls` in `Mine.calls += 1`."""
    consults: frozenset[str]
    """Names that are read other than to change them, as a counter or a log is not."""
    names: frozenset[str]
    """Every global and attribute that it mentions."""
    assigns: frozenset[str]
    """Attributes that get a new value: `t` in `self.t += 1`."""


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _LAYOUT]


@lru_cache(maxsize=4096)
def uses(outer: CodeType) -> Uses:
    """Find what the code reads and changes.

    >>> found = uses(compile("table[np.argmax(x)] = 1", "", "exec"))
    >>> sorted(found.reads), sorted(found.mutates)
    ([('np', 'argmax'), ('table',), ('x',)], ['table'])
    """
    reads: list[list[str]] = []
    mutates: set[str] = set()
    rebinds: set[str] = set()
    consults: set[str] = set()
    for code in _nested(outer):
        # All the steps of `a.b[i].c` begin at the `a`, which links a store to the names before it.
        loads: dict[object, list[dis.Instruction]] = defaultdict(list)
        changing: set[object] = set()
        in_path = False
        for step in _steps(code):
            place = step.positions
            before = loads[start := place and (place.lineno, place.col_offset)]
            if step.opname in _STORES or (step.opname in _ATTRIBUTE and step.argval in _MUTATORS):
                mutates.update(load.argval for load in before)
                changing.add(start)
            shared = any(load.opname in _GLOBAL or load.argval == "__class__" for load in before)
            if step.opname == "STORE_GLOBAL" or (step.opname == "STORE_ATTR" and shared):
                rebinds.add(step.argval)
                changing.add(start)
            if step.opname in _GLOBAL:
                reads.append([])
            in_path = step.opname in _GLOBAL or (in_path and step.opname in _ATTRIBUTE)
            if in_path:
                reads[-1].append(step.argval)
            if step.opname in _GLOBAL + _ATTRIBUTE + _LOCAL:
                before.append(step)
        consults.update(load.argval for start in loads.keys() - changing for load in loads[start])
    names = frozenset(name for code in _nested(outer) for name in code.co_names)
    paths = frozenset(map(tuple, reads))
    steps = (step for code in _nested(outer) for step in _steps(code))
    assigns = frozenset(step.argval for step in steps if step.opname == "STORE_ATTR")
    return Uses(paths, frozenset(mutates), frozenset(rebinds), frozenset(consults), names, assigns)


def meaning(code: CodeType) -> list[Any]:
    """List what the code does, without its docstring, comments and layout.

    The list is the same only under one version of Python.
    """
    steps = _steps(code)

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
    named = ((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument(step)) for step in steps)
    return [arguments, *named]

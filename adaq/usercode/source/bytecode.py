"""What a piece of compiled Python reads and changes.

Code that was typed into a notebook may have no source, but it always has bytecode.
"""

import dis
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

Dotted = tuple[str, ...]
"""A global name and the attributes that follow it: `np.random.rand` is ("np", "random", "rand")."""

_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
_LOCAL = ("LOAD_FAST", "LOAD_DEREF")
_STORES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR", "STORE_ATTR")
# Methods of lists, dicts, sets and arrays that change their object.
_MUTATORS = {"add", "append", "appendleft", "clear", "discard", "extend", "fill", "insert"}
_MUTATORS |= {"pop", "popleft", "remove", "setdefault", "sort", "update"}
# These depend on the layout of the source, or on which notebook cell has an import.
_LAYOUT = ("EXTENDED_ARG", "NOP", "NOT_TAKEN", "PUSH_NULL")


class Uses(NamedTuple):
    """The names in a function, and in the functions nested in it."""

    reads: frozenset[Dotted]
    mutates: frozenset[str]
    """Names whose values are changed in place: `n` in `self.n[i] += 1`."""
    rebinds: frozenset[str]
    """Globals and class attributes that get a new value: `calls` in `Mine.calls += 1`."""
    consults: frozenset[str]
    """Names that are read for their value. A counter or log that is only updated is not one."""
    names: frozenset[str]
    """Every global and attribute that it mentions."""
    assigns: frozenset[str]
    """Attributes that get a new value: `t` in `self.t += 1`."""


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of every function and class inside it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested(inner)


def steps_of(code: CodeType) -> list[dis.Instruction]:
    """List the instructions, with each load or store of a local variable as a plain one.

    From 3.13, Python joins two of those on one line into one, such as LOAD_FAST_LOAD_FAST, and
    keeps only the first one's position in the source.
    """
    steps: list[dis.Instruction] = []
    for step in dis.get_instructions(code):
        plain = re.findall("(?:LOAD|STORE)_FAST(?!_AND_CLEAR)", step.opname)
        names = step.argval if len(plain) == 2 else [step.argval]
        for opname, name, place in zip(plain, names, (step.positions, None), strict=False):
            steps.append(step._replace(opname=opname, argval=name, positions=place))
        if not plain and step.opname not in _LAYOUT:
            if step.opname.startswith((*_ATTRIBUTE, *_STORES, "BINARY_", "CALL", "COPY")):
                _place_operand(steps, step.positions)
            steps.append(step)
    return steps


def _place_operand(steps: list[dis.Instruction], span: Any) -> None:
    """Give a position back to the `a` of `a[i]`, `a.b` or `a(x)`, whose own position is `span`.

    Its load comes just after the last instruction that lies outside the span.
    """
    first, last = _start(span), (span.end_lineno, span.end_col_offset)
    for i in reversed(range(1, len(steps) if None not in span else 0)):
        start = _start(steps[i - 1].positions)
        if first in (start, _start(steps[i].positions)):
            return
        if start and None not in start and not first < start < last:
            steps[i] = steps[i]._replace(positions=steps[i].positions or span)
            return


def _start(place: Any) -> Any:
    return place and (place.lineno, place.col_offset)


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
    for code in nested(outer):
        # All the steps of `a.b[i].c` begin at the `a`, which links a store to the names before it.
        loads: dict[object, list[dis.Instruction]] = defaultdict(list)
        changing: set[object] = set()
        in_path = False
        for step in steps_of(code):
            before = loads[start := _start(step.positions)]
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
    names = frozenset(name for code in nested(outer) for name in code.co_names)
    paths = frozenset(map(tuple, reads))
    steps = (step for code in nested(outer) for step in steps_of(code))
    assigns = frozenset(step.argval for step in steps if step.opname == "STORE_ATTR")
    return Uses(paths, frozenset(mutates), frozenset(rebinds), frozenset(consults), names, assigns)

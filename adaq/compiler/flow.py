"""Following one call of a Python function along every path: its branches, loops and returns."""

from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType
from typing import Any

from adaq.compiler.attributes import Attributes
from adaq.compiler.emitter import Arm, DeadEnd
from adaq.compiler.kinds import (
    UNSET,
    WORD,
    Kind,
    Known,
    Obstacle,
    Struct,
    Value,
    general,
    inside,
    is_plain_data,
    join,
)
from adaq.compiler.listing import listing_of

FOLDED = ".folded"
"""In a generator, the variable that holds the running result, such as a partial sum."""
_MAX_KINDS = 1000


@dataclass(frozen=True)
class _Loop:
    block: Any
    kinds: list[Kind]
    phis: list[tuple[Any, ...]]
    free: Callable[[], None] | None
    """Frees the arrays made in one iteration. None if a variable may carry one to the next."""
    logged: int = 0
    """The number of writes to the undo log in the code before the loop."""


class Flow:
    """An abstract interpreter: its variables and its stack hold `Value`s instead of objects.

    Instructions are taken in order, so all paths to one have been seen when it is reached. A loop
    is written for the kinds with which it is entered, and again if an iteration widens them.
    """

    def __init__(self, out: Attributes, code: CodeType) -> None:
        self.out, self.code, self.path = out, code, out.path
        self.listing = listing_of(code, code.co_filename)
        self.variables: dict[str, Value] = {}

    def _execute(self, step: Any) -> None:
        raise NotImplementedError

    def run(self, arguments: dict[str, Value]) -> Value:
        """Write the call, and write it again for as long as the kinds in its loops widen."""
        code, rewind = self.code, self.out.bookmark() if self.listing.loops else None
        self._names = list(dict.fromkeys([*arguments, *code.co_varnames, *code.co_cellvars]))
        self._key = self.path, code, tuple(value.kind for value in arguments.values())
        while True:
            self._waiting: dict[int, list[Arm]] = {}
            self._loops: dict[int, _Loop] = {}
            self._returns: list[Arm] = []
            self._settled = True
            self.variables, self._stack = dict(arguments), list[Value]()
            self._jump(0)
            while self._waiting:
                try:
                    self._follow(min(self._waiting))
                except DeadEnd:
                    continue
            if self._settled or rewind is None:
                return self.out.merge(self._returns)[0]
            rewind()

    def _follow(self, start: int) -> None:
        """Write the instructions from a jump's target to the next jump."""
        values = self.out.merge(self._waiting.pop(start))
        if start in self.listing.loops:
            values = self._enter_loop(start, list(values))
        self.variables = dict(zip(self._names, values, strict=False))
        self._stack = list(values[len(self._names) :])
        for self._at in range(start, len(self.listing.steps)):  # noqa: B020
            if self._at > start and (self._at in self._waiting or self._at in self.listing.loops):
                self._jump(self._at)
                return
            self.out.path = (*self.path, self._at)
            self._execute(self.listing.steps[self._at])

    def _enter_loop(self, start: int, values: list[Value]) -> list[Value]:
        out, changing = self.out, self.listing.loops[start] | {FOLDED}
        assigned = [i for i, name in enumerate(self._names) if name in changing]
        kinds = [general(v.kind) if i in assigned else v.kind for i, v in enumerate(values)]
        kinds = self._widened(start, kinds)
        arm, block = (out.b.block, values), out.block()
        out.b.position_at_end(block)
        phis = [tuple(map(out.b.phi, kind.layout)) for kind in kinds]
        free = out.arena_mark() if all(is_plain_data(kinds[i]) for i in assigned) else None
        self._lead(arm, _Loop(block, kinds, phis, None))
        self._loops[start] = _Loop(block, kinds, phis, free, out.logged)
        out.b.position_at_end(block)
        return list(map(Value, kinds, phis))

    def _widened(self, start: int, kinds: list[Kind]) -> list[Kind]:
        """Join these kinds with all that a loop has been seen to need, and keep the result."""
        key, given = (self._key, start), Struct(tuple, tuple(kinds))
        wider: Any = join(self.out.kinds.get(key, given), given)
        self.out.kinds[key] = wider
        if len(list(inside(wider))) > _MAX_KINDS:
            raise Obstacle("a tuple grows in a loop")
        return list(wider.fields)

    def _lead(self, arm: Arm, loop: _Loop) -> None:
        for phis, words in zip(loop.phis, self.out.lead(arm, loop.kinds, loop.block), strict=True):
            for phi, word in zip(phis, words, strict=True):
                phi.add_incoming(word, arm[0])

    def _jump(self, target: int) -> None:
        """Jump to another instruction, keeping the variables that may still be read."""
        # `super()` reads the first argument without naming it.
        live = self.listing.live[target].union(self.code.co_cellvars, [FOLDED], self._names[:1])
        values = [
            self.variables.get(name, UNSET) if name in live else UNSET for name in self._names
        ]
        arm = self.out.b.block, values + self._stack
        if (loop := self._loops.get(target)) is None:
            self._waiting.setdefault(target, []).append(arm)
        elif self._widened(target, [value.kind for value in arm[1]]) != loop.kinds:
            self._settled = False
        else:
            if loop.free:
                loop.free()
            if self.out.logged > loop.logged:
                self.out.check_arena()
            self._lead((self.out.b.block, arm[1]), loop)

    def _branch(self, condition: Value, away: Callable[[], None], when: bool = True) -> None:
        """Write `away` as the branch where the condition equals `when`. Continue in the other."""
        out, stack = self.out, list(self._stack)
        if isinstance(condition.kind, Known):
            if condition.kind.value == when:
                away()
                raise DeadEnd
            return
        word = condition.words[0] if condition.words else out.operation  # Unknown: go both ways.
        taken, onward = out.block(), out.block()
        out.b.cbranch(out.b.icmp_signed("!=" if when else "==", word, WORD(0)), taken, onward)
        out.b.position_at_end(taken)
        away()
        out.b.position_at_end(onward)
        self._stack = stack

    def _leave(self, result: Value) -> None:
        self._returns.append((self.out.b.block, [self.variables.get(FOLDED, result)]))

    def _pop(self, count: int) -> list[Value]:
        values = self._stack[len(self._stack) - count :]
        del self._stack[len(self._stack) - count :]
        return values

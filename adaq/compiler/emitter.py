"""Writing one LLVM function: its branches, its memory, and its exits to Python.

Compiled code never raises an exception or approximates a special case. Instead it *hands over*: the
call is undone, and Python makes it again. To allow that, each write to the run's state first saves
the old word in an *undo log*.

Arrays and lists that a call makes live in an *arena*, a block of memory that every call reuses.
They fill it from the bottom, and the undo log fills it from the top.
"""

import ctypes
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, NoReturn

from llvmlite import ir

from adaq.compiler.kinds import (
    UNKNOWN,
    WORD,
    Either,
    Kind,
    Obstacle,
    Value,
    join,
    known,
    widened,
)
from adaq.engine.kernel import address_of

# The words at the start of a kernel's table.
ARENA, LOG, REASON, CALLS, PYTHON, LOOP, HEADER = range(7)
ARENA_BYTES = 256 << 20
KERNEL = ir.FunctionType(ir.VoidType(), [WORD, WORD])
UNUSUAL = "it meets a case that only Python handles"
_FULL = f"one call needs over {ARENA_BYTES >> 20} MB for its arrays"
_MAX_BLOCKS = 40_000
_SLACK = 16 << 20

Arm = tuple[Any, Sequence[Value]]
"""An unfinished block of code, and the values at its end."""


class DeadEnd(Exception):
    """Raised when the current block has ended in a jump, so no more code can be added to it."""


class Finding(NamedTuple):
    """An obstacle, or a reason to hand over. `line` is the user's, as "FILE:NUMBER"."""

    why: str
    line: str
    follows: bool = False
    """Whether it may be just a consequence of an earlier obstacle."""


class _VolatileStore(ir.StoreInstr):  # type: ignore[misc]
    """A store that LLVM must keep, since another thread reads it."""

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


class Emitter:
    """Writes `void kernel(table, operation)`.

    `kinds` has the kind of each attribute, of each list's items, and of each loop's variables. A
    store may widen one that code has already relied on. The function is then `stale`, and must be
    written again.
    """

    def __init__(self, kinds: dict[Hashable, Kind]) -> None:
        self.kinds, self.stale = kinds, False
        self.obstacles: list[Finding] = []
        self.exits: dict[Finding, int] = {}
        """The number of each reason to hand over."""
        self.loops: dict[str, int] = {}
        """Numbers, from 1, the user's lines at which a call could loop forever."""
        self.line, self.logged = "", 0
        self.trusted = False
        """True within `engine.jit.compiled` functions, whose special cases need no checks."""
        self.path: tuple[Hashable, ...] = ()
        """The calls that lead to the current instruction."""
        self.symbols: dict[int, str] = {}
        self._relied_on: set[Hashable] = set()
        self.module = ir.Module()
        self._function = ir.Function(self.module, KERNEL, "kernel")
        self.table, self.operation = self._function.args
        self._entry, self._exit, first = self.block(), self.block(), self.block()
        self.b: Any = ir.IRBuilder(self._entry)
        self.b.branch(first)
        self._top, self._pinned, self._log = self.stack(1), self.stack(1), self.stack(1)
        self._reason, self.saved_rng = self.stack(1), self.stack(1)
        self.b.position_at_end(self._exit)
        self.store(self.header(LOG), self.b.load(self._log))
        self.store(self.header(REASON), self.b.load(self._reason))
        self.call_kernel(self.load(self.header(PYTHON)), self.table, self.operation)
        self.b.ret_void()
        self.b.position_at_end(first)
        self.store(self.header(CALLS), self.b.add(self.load(self.header(CALLS)), WORD(1)))
        self.b.store(arena := self.load(self.header(ARENA)), self._top)
        self.b.store(self.b.add(arena, WORD(ARENA_BYTES)), self._log)
        self.b.store(WORD(0), self.saved_rng)
        self.pin()

    def apply(self, function: Value, arguments: Sequence[Value], /, **keywords: Value) -> Value:
        """Write a call. `Translator` implements this."""
        raise NotImplementedError

    def call(self, function: Any, *arguments: Value) -> Value:
        """Write a call of a Python function."""
        return self.apply(known(function), arguments)

    def kind_at(self, key: Hashable, given: Kind | None = None) -> Kind | None:
        """Return a kind from `kinds`, widened first so that it holds `given`."""
        kind = self.kinds.get(key)
        if given and (wider := join(kind or given, given)) != kind:
            self.stale |= key in self._relied_on
            kind = self.kinds[key] = wider
        self._relied_on.add(key)
        return kind

    def block(self) -> Any:
        if len(self._function.blocks) > _MAX_BLOCKS or 16 * self.logged > _SLACK // 2:
            raise Obstacle("its code is too large, with each call written out in full")
        return self._function.append_basic_block()

    def bookmark(self) -> Callable[[], None]:
        """Return a function that discards all the code that is written from here on."""
        self.b.branch(start := self.block())
        self.b.position_at_end(start)
        blocks, obstacles = len(self._function.blocks), len(self.obstacles)

        def rewind() -> None:
            del self._function.blocks[blocks:], self.obstacles[obstacles:], start.instructions[:]
            start.terminator = None
            self.b.position_at_end(start)

        return rewind

    def hand_over_if(self, condition: Any, why: str = UNUSUAL) -> None:
        if self.trusted and why is not _FULL and not isinstance(condition, ir.Constant):
            return
        reason = self.exits.setdefault(Finding(why, self.line), len(self.exits))
        self.b.store(WORD(reason), self._reason)
        self.b.cbranch(condition, self._exit, onward := self.block()).set_weights([1, 10_000])
        self.b.position_at_end(onward)

    def hand_over(self, why: str = UNUSUAL) -> NoReturn:
        self.hand_over_if(ir.IntType(1)(1), why)
        self.b.unreachable()
        raise DeadEnd

    def mark_loop(self, line: str | None) -> None:
        """Record in the table that the call has reached this line. None marks the call's end."""
        mark = WORD(self.loops.setdefault(line, len(self.loops) + 1) if line else 0)
        self.b.store(mark, self.b.inttoptr(self.header(LOOP), WORD.as_pointer()))
        self.b.block.instructions[-1].__class__ = _VolatileStore

    def merge(self, arms: Sequence[Arm]) -> Sequence[Value]:
        """Join the arms in one block, and return their merged values."""
        if not arms:
            raise DeadEnd
        if len(arms) == 1:
            self.b.position_at_end(arms[0][0])
            return arms[0][1]
        columns = zip(*(values for _, values in arms), strict=True)
        kinds, after = [join(*(value.kind for value in column)) for column in columns], self.block()
        ends = [self.lead(arm, kinds, after) for arm in arms]
        self.b.position_at_end(after)

        def merged(*words: Any) -> Any:
            if all(word is words[0] for word in words):
                return words[0]
            phi = self.b.phi(words[0].type)
            phi.incomings = [(word, block) for word, (block, _) in zip(words, arms, strict=True)]
            return phi

        pairs = zip(kinds, zip(*ends, strict=True), strict=True)
        return [Value(kind, tuple(map(merged, *words))) for kind, words in pairs]

    def lead(self, arm: Arm, kinds: Sequence[Kind], target: Any) -> list[tuple[Any, ...]]:
        """End an arm with a jump. Return the words of its values, widened to these kinds."""
        self.b.position_at_end(arm[0])
        words = [widened(self.b, value, kind) for value, kind in zip(arm[1], kinds, strict=True)]
        self.b.branch(target)
        return words

    def each(self, action: Callable[..., Value], *values: Value) -> Value:
        """Write `action(*values)` for each option of each value that is an `Either`.

        An option that cannot be compiled hands over. It is usually one that never occurs, such as
        None after a test for None.
        """
        at = next((i for i, value in enumerate(values) if isinstance(value.kind, Either)), None)
        if at is None:
            return action(*values)
        either, arms, refused = values[at], [], []
        switch = self.b.switch(either.words[0], default := self.block())
        ir.IRBuilder(default).unreachable()
        for tag, option in enumerate(either.kind.options):
            switch.add_case(WORD(tag), block := self.block())
            self.b.position_at_end(block)
            rewind = self.bookmark()
            try:
                result = self.each(
                    action, *values[:at], either.as_option(option), *values[at + 1 :]
                )
                arms.append((self.b.block, [result]))
            except DeadEnd:
                pass
            except Obstacle as obstacle:
                refused.append(obstacle)
                rewind()
                self.hand_over_if(ir.IntType(1)(1), str(obstacle) or UNUSUAL)
                if option == UNKNOWN.kind:
                    arms.append((self.b.block, [UNKNOWN]))
                else:
                    self.b.unreachable()
        if refused and not arms:
            raise max(refused, key=lambda obstacle: bool(obstacle.args))
        return self.merge(arms)[0]

    def stack(self, words: int) -> Any:
        """Return a pointer to this many words on the stack."""
        builder = ir.IRBuilder(self._entry)
        builder.position_at_start(self._entry)
        return builder.alloca(WORD, words)

    def header(self, position: int) -> Any:
        return self.offset(self.table, position)

    def offset(self, address: Any, words: int) -> Any:
        return self.b.add(address, WORD(8 * words)) if words else address

    def load(self, address: Any, word: Any = WORD, region: str = "") -> Any:
        """LLVM may assume that accesses to different `region`s never alias."""
        loaded = self.b.load(self.b.inttoptr(address, word.as_pointer()), align=1)
        return self._within(region, loaded)

    def store(self, address: Any, word: Any, region: str = "", *, undoable: bool = False) -> None:
        if undoable:
            self.log_write(address)
        self._within(
            region, self.b.store(word, self.b.inttoptr(address, word.type.as_pointer()), align=1)
        )

    def _within(self, region: str, access: Any) -> Any:
        if region:
            node = self.module.add_metadata
            name = node([region, node(["memory"]), WORD(0)])
            access.set_metadata("tbaa", node([name, name, WORD(0)]))
        return access

    def load_value(self, address: Any, kind: Kind) -> Value:
        words = (self.load(self.offset(address, i), w, "values") for i, w in enumerate(kind.layout))
        return Value(kind, tuple(words))

    def store_value(self, address: Any, value: Value, kind: Kind, *, undoable: bool) -> None:
        for i, word in enumerate(widened(self.b, value, kind)):
            self.store(self.offset(address, i), word, "values", undoable=undoable)

    def never_changes(self, value: Value) -> Value:
        """Let LLVM keep a value that has just been loaded in registers."""
        for word in value.words:
            word.set_metadata("invariant.load", self.module.add_metadata([]))
        return value

    def log_write(self, address: Any) -> None:
        """Add the word that holds this address to the undo log."""
        log, aligned = self.b.sub(self.b.load(self._log), WORD(16)), self.b.and_(address, WORD(-8))
        self.store(log, aligned, "log")
        self.store(self.offset(log, 1), self.load(aligned), "log")
        self.b.store(log, self._log)
        self.logged += 1

    def check_arena(self) -> None:
        """Hand over if the arena is full. Without a loop, the undo log cannot outgrow `_SLACK`."""
        top = self.b.add(self.b.load(self._top), WORD(_SLACK))
        self.hand_over_if(self.b.icmp_unsigned(">", top, self.b.load(self._log)), _FULL)

    def allocate(self, size: Any) -> Any:
        """Return the address of this many bytes in the arena."""
        b, address = self.b, self.b.load(self._top)
        # Leave a gap: NumPy treats adjacent arrays as overlapping, and then rounds differently.
        top = b.add(address, b.and_(b.add(size, WORD(31)), WORD(-16)))
        b.store(top, self._top)
        self.check_arena()
        return address

    def pin(self) -> None:
        """Keep the arena's current contents until the call ends, since a list may refer to them."""
        self.b.store(self.b.load(self._top), self._pinned)

    def arena_mark(self) -> Callable[[], None]:
        """Return a function that frees what is allocated from here on, and is not pinned."""
        top = self.b.load(self._top)

        def free() -> None:
            pinned = self.b.load(self._pinned)
            self.b.store(
                self.b.select(self.b.icmp_unsigned(">", top, pinned), top, pinned), self._top
            )

        return free

    def outside(self, address: int) -> Any:
        """Return an address in this process. It is written as a symbol, so code can be cached."""
        name = self.symbols.setdefault(address, f"adaq.outside.{len(self.symbols)}")
        symbol = self.module.globals.get(name) or ir.Function(self.module, KERNEL, name)
        return self.b.ptrtoint(symbol, WORD) if address else WORD(0)

    def call_c(self, function: int | str, result: Any, *words: Any) -> Any:
        """Call the C function at an address, or the LLVM intrinsic of a name."""
        signature = ir.FunctionType(result, [word.type for word in words])
        if isinstance(function, str):
            return self.b.call(self.module.declare_intrinsic(function, (), signature), words)
        return self.b.call(self.b.inttoptr(self.outside(function), signature.as_pointer()), words)

    def call_kernel(self, code: Any, table: Any, operation: Any) -> None:
        self.b.call(self.b.inttoptr(code, KERNEL.as_pointer()), [table, operation])

    def as_words(self, words: Sequence[Any]) -> Any:
        """Put words on the stack, as an array for a C function, and return its address."""
        address = self.b.ptrtoint(self.stack(len(words)), WORD)
        for i, word in enumerate(words):
            self.store(self.offset(address, i), word)
        return address

    def copy_bytes(self, target: Any, source: Any, size: Any) -> None:
        self.call_c(address_of(ctypes.memmove), WORD, target, source, size)

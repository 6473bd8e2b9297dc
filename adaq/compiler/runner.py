"""The kernel of a user's class: each call is made in machine code if it can be, or in Python."""

from collections.abc import Callable
from typing import Any
from weakref import WeakSet

import numpy as np

from adaq.compiler.emitter import CALLS, LOOP, PYTHON, REASON
from adaq.compiler.image import Arena, Image
from adaq.compiler.program import Program, program_for
from adaq.engine.jit import DISABLED, KERNEL
from adaq.engine.kernel import Kernel, address_of

_MAX_PROGRAMS = 8
_SHORT_STREAK = 200
"""Switching to Python and back costs about this many Python calls, plus one per table word."""


_runners: WeakSet["Runner"] = WeakSet()


class Server:
    """Holds a user's object, and makes the calls that the episode loop asks for."""

    buffers: Any
    """The arrays with each call's arguments and results."""
    lent: Any = None
    """An object that the loop changes too, between calls. A call changes only its `lent_rows`."""

    def serve(self, operation: int) -> None:
        raise NotImplementedError

    def lent_rows(self) -> list[Any]:
        return []

    def refuses(self, program: Program) -> list[str]:
        """Return the reasons, if any, not to use this machine code."""
        return []


class Runner(Kernel):
    """Runs `server.serve(operation)`. `cls` is the user's class, which the server calls.

    When machine code hands over, its writes are undone and Python makes the call. Python also makes
    the next few calls. Their number doubles each time that machine code soon hands over again. Both
    give the same results, so this affects only the speed.
    """

    def __init__(self, server: Server, cls: type, *, compiles: bool = True) -> None:
        self.server, self._cls = server, cls
        self.link = np.zeros(2, np.int64)
        self.program: Program | None = None
        self.image: Image | None = None
        """The table of the machine code, while that is in use."""
        self._programs: set[Program] = set()
        self._arena: Arena | None = None
        self._obstacles: list[str] = []
        self._latest_exit = ""
        self._in_python = self._compiled = self._pause = self._wait = 0
        self._plain, self._to_python = KERNEL(self._serve), KERNEL(self._take_over)
        self._to_guard = KERNEL(self._intercept)
        self.interceptor: Callable[[int], None] | None = None
        self.compiles = compiles
        self.reload()
        _runners.add(self)

    @property
    def why_slow(self) -> list[str]:
        """Why the class runs in Python, if it does for more than a few calls."""
        compiled = self._compiled + (int(self.image.table[CALLS]) if self.image else 0)
        often = self._in_python > 20 + compiled / 20
        return self._obstacles or ([self._latest_exit] if often else [])

    def __call__(self, operation: int = 0) -> None:
        if self.image is None:
            self._serve(0, operation)
        else:
            super().__call__(operation)

    def copy_back(self) -> None:
        """Give the user's object the values that machine code has changed."""
        if self.image and self.program:
            self.image.copy_back(self.program.changing)

    def reload(self) -> None:
        """Switch to machine code if possible, starting from the object's current state."""
        self._compiled += int(self.image.table[CALLS]) if self.image else 0
        self.image, self._wait = None, 0
        if self.compiles:
            self._obstacles = self._load()
            self.compiles = not self._obstacles
        self.intercept(self.interceptor)

    def _load(self) -> list[str]:
        if DISABLED:
            return ["NUMBA_DISABLE_JIT is set"]
        if "raise" in np.geterr().values():
            return ["np.seterr makes NumPy raise errors"]
        if len(self._programs) >= _MAX_PROGRAMS:
            return [self._latest_exit]
        try:
            self.program, image = program_for(self.server, self._cls)
        except Exception as error:  # Python can still run the class.
            return [f"adaq's compiler has failed on it, with {error!r:.200}"]
        self._programs.add(self.program)
        obstacles = self.program.obstacles or self.server.refuses(self.program)
        if not obstacles:
            self.image, self._arena = image, self._arena or Arena()
            self._arena.lend_to(image.table)
            image.table[PYTHON] = address_of(self._to_python)
        return list(obstacles)

    def intercept(self, interceptor: Callable[[int], None] | None) -> None:
        """Route calls to this function instead of the machine code. None restores the latter."""
        self.interceptor = interceptor
        if self.image and self.program and not interceptor:
            self.link[:] = self.program.address, self.image.table.ctypes.data
        else:
            self.link[:] = address_of(self._to_guard if self.image else self._plain), 0

    def _intercept(self, _: int, operation: int) -> None:
        assert self.interceptor is not None
        self.interceptor(operation)

    def _take_over(self, _: int, operation: int) -> None:
        """Machine code calls this last, when it hands over."""
        image, program, arena = self.image, self.program, self._arena
        assert image and program and arena  # noqa: PT018
        arena.undo(image.table)
        image.table[LOOP] = 0
        self.copy_back()
        streak, self._latest_exit = int(image.table[CALLS]), program.exits[image.table[REASON]]
        self._compiled += streak - 1
        short = streak < _SHORT_STREAK + image.size
        self._wait = self._pause = 1 + 2 * self._pause if short else 1
        self.image = None
        self.intercept(self.interceptor)
        self._serve(0, operation)

    def _serve(self, _: int, operation: int) -> None:
        self.server.serve(operation)
        if self._wait:
            self._in_python, self._wait = self._in_python + 1, self._wait - 1
            if not self._wait:
                self.reload()


def compiled_call() -> tuple[object, str] | None:
    """If a running compiled call has reached a loop, return an id of the call, and the line."""
    for runner in list(_runners):
        image, program = runner.image, runner.program
        if image and program and (loop := image.table[LOOP]):
            return (image, int(image.table[CALLS])), program.loops[loop - 1]
    return None

"""Making each call twice, in machine code and on a copy in plain Python, to see that they agree.

The copy's results are thrown away, so a run is the same whether it is watched or not.
"""

import copy
import time
from collections.abc import Callable, Sequence
from types import MethodType
from typing import Any

import numpy as np

from adaq.compiler.image import Image
from adaq.compiler.places import Object
from adaq.compiler.runner import Runner
from adaq.engine.copying import copy_array
from adaq.engine.jit import KERNEL
from adaq.engine.uncompiled import RecordView
from adaq.errors.locations import explain

_TIME_LIMIT = 0.05  # Seconds, after which a slow class is watched no further.


class Shadow:
    """Watches a runner from now until `end`.

    Attributes:
        difference: The first thing that differed, in words, and what `episode()` was then.
        seconds: The time that watching has taken.
    """

    def __init__(self, runner: Runner, episode: Callable[[], int]) -> None:
        self._runner, self._server, self._episode = runner, runner.server, episode
        self.difference: tuple[str, int] | None = None
        self._image, began = runner.image, time.perf_counter()
        if runner.image:
            runner.copy_back()
            self._copies = {id(each): each for each in (*runner.server.buffers, runner.server.lent)}
            self._reached = _attributes_in(runner.image, runner.program.kinds)  # type: ignore[union-attr]
            self._twin = self._copy(runner.server)
            runner.intercept(self._call)
        self.seconds = time.perf_counter() - began

    def end(self) -> None:
        """Compare the final states of the object and its copy, and stop watching."""
        began = time.perf_counter()
        if self._runner.interceptor and self._runner.image is self._image and not self.difference:
            self._runner.copy_back()
            for owner, _ in self._reached.values():
                ours, theirs = (_own(each) for each in (owner, self._copies.get(id(owner), owner)))
                for name in sorted(ours.keys() | theirs.keys()):
                    if not self._same(ours.get(name), theirs.get(name)):
                        self._differ(f"they leave different values in self.{name}")
        self._runner.intercept(None)
        self.seconds += time.perf_counter() - began

    def _differ(self, how: str) -> None:
        self.difference = self.difference or (how, self._episode())

    def _call(self, operation: int) -> None:
        runner, before = self._runner, self._read()
        assert runner.program and runner.image  # noqa: PT018
        KERNEL(runner.program.address)(runner.image.table.ctypes.data, operation)
        if runner.image is not self._image:  # It has handed over, so Python has made this call.
            return runner.intercept(None)
        after, began = self._read(), time.perf_counter()
        self._write(before)
        try:
            with np.errstate(all="ignore"):
                self._twin.serve(operation)
            for ours, theirs in zip(after, self._read(), strict=True):
                if ours.tobytes() != theirs.tobytes() and not self._same(ours, theirs):
                    one, other = _shown(ours, theirs), _shown(theirs, ours)
                    self._differ(f"compiled code gives {one} and Python {other}")
        except Exception as error:
            self._differ(f"only Python raises {explain(error)}")
        finally:
            self._write(after)
        self.seconds += time.perf_counter() - began
        if self.difference or self.seconds > _TIME_LIMIT:
            self.end()
        return None

    def _exchanged(self) -> list[Any]:
        return [*self._server.buffers, *self._server.lent_rows()]

    def _read(self) -> list[Any]:
        return [buffer.copy() for buffer in self._exchanged()]

    def _write(self, contents: Sequence[Any]) -> None:
        for buffer, content in zip(self._exchanged(), contents, strict=True):
            buffer[...] = content

    def _copy(self, value: Any) -> Any:
        """Copy everything that the code uses. Aliases of an array or list remain aliases."""
        if id(value) in self._copies:
            return self._copies[id(value)]
        twin: Any = value
        if id(value) in self._reached:
            twin = self._copies[id(value)] = copy.copy(value)
            for name in self._reached[id(value)][1] & _own(value).keys():
                object.__setattr__(twin, name, self._copy(_own(value)[name]))
        elif isinstance(value, list):
            twin = self._copies[id(value)] = []
            twin += map(self._copy, value)
        elif isinstance(value, np.ndarray) and (value.flags.writeable or value.base is not None):
            twin = self._copies[id(value)] = copy_array(value, self._copy)
        elif isinstance(value, RecordView):
            twin = RecordView(self._copy(value.array))
        elif isinstance(value, np.random.Generator):
            twin = self._copies[id(value)] = copy.deepcopy(value)
        elif isinstance(value, tuple):
            twin = tuple.__new__(type(value), map(self._copy, value))
        elif isinstance(value, MethodType):
            twin = MethodType(value.__func__, self._copy(value.__self__))
        return twin

    def _same(self, ours: Any, theirs: Any) -> bool:
        if ours is theirs or id(ours) in self._reached:
            return True
        if type(ours) is not type(theirs) and not all(
            isinstance(x, np.ndarray) for x in (ours, theirs)
        ):
            return False
        if isinstance(ours, np.random.Generator):
            return repr(ours.bit_generator.state) == repr(theirs.bit_generator.state)
        if isinstance(ours, RecordView):
            return self._same(ours.array, theirs.array)
        if isinstance(ours, list | tuple):
            return len(ours) == len(theirs) and all(map(self._same, ours, theirs))
        if isinstance(ours, np.ndarray):
            if ours.dtype.names:
                ours, theirs = np.asarray(ours), np.asarray(theirs)
                return all(self._same(ours[name], theirs[name]) for name in ours.dtype.names)
            return ours.dtype == theirs.dtype and np.array_equal(ours, theirs, equal_nan=True)
        return isinstance(ours, MethodType) or bool(
            ours == theirs or (ours != ours and theirs != theirs)
        )


def _own(owner: Any) -> dict[str, Any]:
    attributes: dict[str, Any] = object.__getattribute__(owner, "__dict__")
    return attributes


def _attributes_in(image: Image, kinds: Any) -> dict[int, tuple[Any, set[str]]]:
    """Return the run's objects that the code reaches, by id, each with the names that it uses."""
    own = [
        place for place in image.values if isinstance(kinds.get(place), Object) and not place.shared
    ]
    return {
        id(image.values[place]): (
            image.values[place],
            {each.name for each in image.values if each.holder == kinds[place].place},
        )
        for place in own
    }


def _shown(array: Any, other: Any) -> str:
    if not array.dtype.names:
        return str(array.tolist())
    return ", ".join(
        f"{name} {array[name]}" for name in array.dtype.names if array[name] != other[name]
    )

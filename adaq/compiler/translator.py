"""Resolving each call, and translating a whole method to LLVM."""

import inspect
import math
import operator
from collections.abc import Hashable, Sequence
from enum import Enum
from functools import lru_cache
from types import CellType, CodeType, FunctionType, GeneratorType, MethodType, UnionType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from adaq.compiler import engine
from adaq.compiler.attributes import Attributes
from adaq.compiler.emitter import Finding
from adaq.compiler.flow import FOLDED
from adaq.compiler.frames import Closure, Frame
from adaq.compiler.kinds import (
    IMMUTABLE,
    UNKNOWN,
    Kind,
    Known,
    Obstacle,
    Value,
    class_of,
    inside,
    is_tuple,
    join,
    known,
    number,
    options_of,
    pack,
)
from adaq.compiler.models import by_numba, loops
from adaq.compiler.numbers import compare_floats
from adaq.compiler.places import ROOT, KindFinder, Place, is_foreign, is_named_tuple, is_ours
from adaq.compiler.registry import MODELS, Primitive, example, is_constant, is_model, model_for
from adaq.engine import jit
from adaq.errors.locations import is_library

_MAX_RECURSIONS = 24  # Calls of a user's function by itself. Python makes any further ones.
_MAX_PASSES = 32
# These are evaluated while compiling, if their arguments are constants.
_PURE = {abs, bool, float, int, len, max, min, pow, round, np.dtype, np.finfo, np.iinfo}
_PURE |= {str.endswith, str.lower, str.startswith, str.upper}
_PURE |= {f for m in (math, operator) for f in vars(m).values() if callable(f) and f in MODELS}
_PURE -= {operator.is_, operator.setitem}


class Translator(Attributes):
    """Inlines every call, so that a function is compiled for the kinds that it is given.

    `package` counts as the user's own even if it is installed.
    """

    def __init__(
        self, kinds: dict[Hashable, Kind], root: Any, finder: KindFinder, package: str
    ) -> None:
        super().__init__(kinds, root, finder)
        self._package, self._frames = package, list[Frame]()

    def apply(self, function: Value, arguments: Sequence[Value], /, **keywords: Value) -> Value:
        return self.each(lambda one: self._apply(one, arguments, keywords), function)

    def _apply(
        self, callee: Value, arguments: Sequence[Value], keywords: dict[str, Value]
    ) -> Value:
        cls = class_of(callee.kind)
        if cls is MethodType and not isinstance(callee.kind, Known):
            method, instance = callee.fields
            return self.apply(method, [instance, *arguments], **keywords)
        if cls is not Closure and not isinstance(callee.kind, Known):
            return self.apply(self.call(getattr, callee, known("__call__")), arguments, **keywords)
        function = self._definer(callee.kind.cls).function if cls is Closure else callee.kind.value
        if isinstance(function, jit.Primitive) and function.portable:
            return self.call(engine.emit, callee, *arguments)
        if isinstance(function, jit.Primitive | jit.Compiled):
            before, self.trusted = self.trusted, self.trusted or isinstance(function, jit.Compiled)
            try:
                return self.apply(known(function.py_func), arguments, **keywords)
            finally:
                self.trusted = before
        if len(arguments) == 2 and (compared := compare_floats(self, function, arguments)):
            return compared
        write = self._stand_in
        if isinstance(function, FunctionType) and function not in MODELS:
            if not (is_foreign(function) or is_model(function)):
                return self._inline(callee, arguments, keywords)
            write = self._inline if is_model(function) else write

        def with_options(*values: Value) -> Value:
            named = dict(zip(keywords, values[len(arguments) :], strict=True))
            return write(callee, values[: len(arguments)], named)

        return self.each(with_options, *arguments, *keywords.values())

    def _stand_in(
        self, callee: Value, arguments: Sequence[Value], keywords: dict[str, Value]
    ) -> Value:
        """Write a call of a primitive, a class, or a library function, such as a built-in."""
        function = callee.kind.value
        if isinstance(function, Primitive):
            if not _accepts(function.write, len(arguments), tuple(keywords)):
                raise Obstacle
            return function.write(self, *arguments, **keywords)
        if function in _PURE and not keywords and all(map(_is_foldable, arguments)):
            try:
                result = function(*(example(argument.kind) for argument in arguments))
            except (ArithmeticError, LookupError, TypeError, ValueError):
                self.hand_over()
            return known(result)
        if stand_in := model_for(function, arguments):
            return self.apply(known(stand_in), arguments, **keywords)
        if is_jitted(function):
            named = self._bind(function.py_func, function.py_func.__code__, arguments, keywords)
            return self.call(by_numba.call_jitted, callee, pack(named.values()))
        if isinstance(function, type) and _is_plain_named_tuple(function):
            new = function.__new__
            named = self._bind(new, new.__code__, [callee, *arguments], keywords)
            return pack(list(named.values())[1:], function)
        if function in MODELS:  # It can be compiled, but not for these arguments.
            raise Obstacle
        raise Obstacle(f"{_display_name(function)} cannot be compiled")

    def _definer(self, closure: Closure) -> Frame:
        for frame in self._frames:
            if frame.path == closure.path and closure.code in frame.code.co_consts:
                return frame
        raise Obstacle("it calls a lambda or an inner function after its maker has returned")

    def _bind(
        self, function: Any, code: CodeType, arguments: Sequence[Value], keywords: dict[str, Value]
    ) -> dict[str, Value]:
        """Match arguments to parameters. `function` holds the defaults: it may be their `Value`."""
        if len(arguments) == code.co_argcount and not (keywords or _has_special_parameters(code)):
            return dict(zip(code.co_varnames, arguments, strict=False))
        parameters = _parameters(code)
        try:
            given = parameters.bind_partial(*arguments, **keywords).arguments
        except TypeError:
            raise Obstacle from None
        for position, (name, parameter) in enumerate(parameters.parameters.items()):
            if parameter.kind is parameter.VAR_POSITIONAL:
                given[name] = pack(given.get(name, ()))
            elif parameter.kind is parameter.VAR_KEYWORD:
                raise Obstacle
            elif name not in given:
                given[name] = self._default(function, name, position - code.co_argcount)
        return {name: given[name] for name in parameters.parameters}

    def _default(self, function: Any, name: str, position: int) -> Value:
        """`position` counts from the end of the positional parameters, as -1, -2, ...."""
        if position >= 0 and name in (named := getattr(function, "__kwdefaults__", None) or {}):
            return self.read_for(function, Place(Known(named), name), name)
        if not isinstance(function, Value):
            place = Place(Known(function), "__defaults__")
            function = self.read_for(function, place, "a default argument")
        if not (is_tuple(function.kind) and -len(function.fields) <= position < 0):
            raise Obstacle
        default: Value = function.fields[position]
        return default

    def _inline(
        self,
        callee: Value,
        arguments: Sequence[Value],
        keywords: dict[str, Value],
        consume: Any = None,
    ) -> Value:
        outer = None if isinstance(callee.kind, Known) else self._definer(callee.kind.cls)
        function = outer.function if outer else callee.kind.value
        code = callee.kind.cls.code if outer else function.__code__
        if not is_ours(function):
            self.locate(Place(Known(function), "__code__"))  # A notebook may reload it in place.
        if code.co_flags & inspect.CO_GENERATOR and not consume and not keywords:
            return pack([callee, pack(arguments), self.call(loops.unused)], GeneratorType)
        if code.co_flags & (inspect.CO_COROUTINE | inspect.CO_GENERATOR) and not consume:
            raise Obstacle
        if again := [frame for frame in self._frames if frame.code is code]:
            again[0].recursions += not is_model(function)
            if max(again[0].recursions, len(again)) > _MAX_RECURSIONS:
                self.hand_over("a function calls itself too often")
        named = self._bind(callee.fields[0] if outer else function, code, arguments, keywords)
        own = str(function.__module__).partition(".")[0] == self._package
        frame = Frame(self, function, code, outer, users=own or not is_library(code.co_filename))
        if consume:
            named[FOLDED], frame.consume = consume
        before = self.path, self.line
        self._frames.append(frame)
        try:
            return frame.run(named)
        except Obstacle:
            if frame.users or is_ours(function):
                raise
            raise Obstacle(f"{_display_name(function)} cannot be compiled") from None
        finally:
            self._frames.pop()
            self.path, self.line = before

    def fold_generator(self, generator: Value, step: Value, start: Value, done: Value) -> Value:
        """Write a generator's loop, with a call of `step` instead of each `yield`."""

        def consume(folded: Value, item: Value) -> list[Value]:
            folded = self.apply(step, [folded, item])
            return [folded, self.apply(done, [folded])]

        callee, arguments, _ = generator.fields
        return self._inline(callee, arguments.fields, {}, (start, consume))


def _is_plain_named_tuple(cls: type) -> bool:
    """Whether a class is a named tuple with no `__new__` or `__init__` of its own."""
    makers = (base for base in cls.__mro__ if {"__new__", "__init__"} & vars(base).keys())
    return is_named_tuple(cls) and "_fields" in vars(next(makers))


def _is_foldable(value: Value) -> bool:
    leaves = (kind.value for kind in inside(value.kind) if isinstance(kind, Known))
    constant = (*IMMUTABLE, Enum, type, UnionType)
    return is_constant(value.kind) and all(isinstance(leaf, constant) for leaf in leaves)


def _display_name(function: Any) -> str:
    owner = type(getattr(function, "__self__", None))
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", "a function")
    module = getattr(function, "__module__", None) or owner.__module__
    name = name.replace("Generator.", "rng.").replace("RandomState.", "")
    public = [
        part for part in module.split(".") if part[:1] != "_" and part not in ("builtins", "mtrand")
    ]
    return name if name.startswith("rng.") else ".".join([*public, name])


def _has_special_parameters(code: CodeType) -> bool:
    """Whether a function has keyword-only parameters, `*args` or `**kwargs`."""
    return bool(
        code.co_kwonlyargcount or code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    )


@lru_cache(maxsize=4096)
def _accepts(write: Any, count: int, keywords: tuple[str, ...]) -> bool:
    try:
        inspect.signature(write).bind(None, *range(count), **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True


@lru_cache(maxsize=1024)
def _parameters(code: CodeType) -> inspect.Signature:
    cells = tuple(CellType() for _ in code.co_freevars)
    return inspect.signature(FunctionType(code, {}, closure=cells))


def translate(root: Any, package: str) -> Translator:
    """Translate `root.serve(operation)`, repeating until the kinds of its state stop changing."""
    kinds: dict[Hashable, Kind] = {}
    finder, before = KindFinder(kinds), None
    for _ in range(_MAX_PASSES):
        out = Translator(kinds, root, finder, package)
        try:
            serve = out.call(getattr, out.read(ROOT, ""), known("serve"))
            out.apply(serve, [number(int, out.operation)])
            out.finish()
        except Obstacle as obstacle:
            out.obstacles.append(Finding(str(obstacle), "", follows=True))
        if out.stale:
            continue
        # Widening may have removed an obstacle, as when an attribute was at first only None.
        if (cleaned := _without_unknown(kinds)) == kinds:
            return out
        if cleaned == before:
            out.obstacles += [*out.refused_stores, Finding("", "", follows=True)]
            return out
        before = cleaned
        kinds.clear()
        kinds.update(cleaned)
    out.obstacles.append(Finding("a tuple in an attribute keeps growing", ""))
    return out


def _without_unknown(kinds: dict[Hashable, Kind]) -> dict[Hashable, Kind]:
    sound = {
        key: [option for option in options_of(kind) if UNKNOWN.kind not in inside(option)]
        for key, kind in kinds.items()
    }
    return {key: join(*options) for key, options in sound.items() if options}

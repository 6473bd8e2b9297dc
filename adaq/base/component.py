"""What agents and problems have in common: parameters, a name, and a version."""

import contextlib
import copy
import inspect
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PydanticUserError

from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.usercode.source import loading
from adaq.usercode.source.live_reach import LiveReach
from adaq.usercode.source.versions import Version, version_of

Scalar = int | float | bool | str | tuple[float, ...] | None
"""The value of a parameter."""
AS_GIVEN = "_parameters_as_given"
"""The attribute in which a run's copy of an object keeps the parameters that it began with."""
F = TypeVar("F", bound=Callable[..., Any])
_to_override: list[Callable[..., Any]] = []


def to_override(method: F) -> F:
    """Mark a method of a base class that only documents what a user's class may write."""
    _to_override.append(method)
    return method


def _unsigned(value: Any) -> Any:
    """Turn -0.0 into 0.0."""
    return value + 0.0 if isinstance(value, float) else value


class Component(BaseModel):
    """Annotated class attributes are the parameters. Other class attributes are constants."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        ignored_types=(object,),
        protected_namespaces=(),
        defer_build=True,
    )

    kind: ClassVar[str]
    # The version of a built-in class. Raise it when a change alters any run's result.
    _revision: ClassVar[int] = 1

    # A user's parameter may have the name of one of these methods, or of a `to_override` one.
    _free_names: ClassVar[tuple[str, ...]] = ()
    # What a warning about random numbers tells the user to draw from.
    _own_generator: ClassVar[str] = "the `rng` that it is given"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A parameter may be called `gap` or `value`. Pydantic would warn of the method of that
        # name, and take it for the parameter's default.
        bases = [base for base in reversed(cls.__bases__) if issubclass(base, BaseModel)]
        fields = {name: field for base in bases for name, field in base.model_fields.items()}
        fields |= dict.fromkeys(inspect.get_annotations(cls), Field())
        for name in fields.keys() & {
            *cls._free_names,
            *(method.__name__ for method in _to_override),
        }:
            warnings.filterwarnings("ignore", f'Field name "{name}" in .* shadows')
            if name not in vars(cls):
                setattr(cls, name, copy.copy(fields[name]))

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if not cls._built_in():
            cls.kind = f"{loading.module_name(cls)}:{cls.__qualname__}"
            # Built later, the class would change under a decorator that is reading it.
            with contextlib.suppress(PydanticUserError):
                cls.model_rebuild(raise_errors=False)

    @classmethod
    def _built_in(cls) -> bool:
        return cls.__module__.startswith("adaq.")

    @property
    def _title(self) -> str:
        """The name of this object's code in messages."""
        return self.kind

    def _defines(self, method: str) -> bool:
        """Whether the class has overridden this method. A parameter of that name does not count."""
        found = getattr(type(self), method, None)
        return callable(found) and not any(found is each for each in _to_override)

    def _refuse_overrides(self, base: str, *methods: str) -> None:
        """Raise InputError if a subclass of a built-in class has written any of these."""
        for name in filter(self._defines, methods):
            raise InputError(
                f"{self.kind} defines {name}, which its built-in base class would ignore; "
                f"subclass adaq.{base} instead"
            )

    if not TYPE_CHECKING:

        def __new__(cls, *arguments, **keywords):
            for base in cls.__mro__:
                options = vars(base).get("__dataclass_params__")
                if options and options.init and base.__init__ is cls.__init__:
                    raise InputError(
                        f"{cls.kind} must not be a @dataclass{at(defined_at(base))}. Remove that "
                        "line: annotated attributes are parameters without it. Do the work of "
                        "__post_init__ in setup"
                    )
            try:
                cls.model_rebuild(raise_errors=False)
            except PydanticUserError as error:
                raise InputError(
                    f"each annotated attribute of {cls.kind} is a parameter, and must be a number, "
                    f"text, a boolean or a tuple of numbers{at(defined_at(cls))}. Remove the "
                    "annotation from any other, such as an array"
                ) from error
            return super().__new__(cls)

        def __setattr__(self, name, value):
            # Parameters name a run, so only the copy that a run works on may change them.
            if name in type(self).model_fields and AS_GIVEN not in vars(self):
                self._check_initialised()
                super().__setattr__(name, value)
            else:
                object.__setattr__(self, name, value)

    def _check_initialised(self) -> None:
        if not hasattr(self, "__pydantic_fields_set__"):
            raise self._init_error("does not begin with super().__init__(**parameters)")

    @classmethod
    def _init_error(cls, fault: str) -> InputError:
        named = [p for p in cls._init_arguments().values() if p.default is not p.empty]
        example = "c: float = 1.0"
        if named and named[0].default is not None:
            example = f"{named[0].name}: {type(named[0].default).__name__} = {named[0].default!r}"
        return InputError(
            f"the __init__ of {cls.kind} {fault}{at(defined_at(cls.__init__))}. Remove it. Write "
            f"each argument as an annotated attribute, as in `{example}`, and do the rest in setup"
        )

    @classmethod
    def _init_arguments(cls) -> dict[str, inspect.Parameter]:
        """The named arguments of a user's own `__init__`."""
        _, *arguments = inspect.signature(cls.__init__).parameters.values()
        return {p.name: p for p in arguments if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}

    def _for_a_run(self) -> Self:
        """Return the copy that one run works on, so that what it changes reaches no other."""
        run = copy.deepcopy(self)
        vars(run)[AS_GIVEN] = {name: vars(self)[name] for name in type(self).model_fields}
        return run

    def _find_code(self, folder: Path | None) -> None:
        """Load any code that the parameters name, from the folder of a user's modules."""

    def parameters(self) -> dict[str, Scalar]:
        """Return every parameter, defaults included."""
        self._check_initialised()
        return {name: self._parameter(name) for name in type(self).model_fields}

    def _parameter(self, name: str) -> Any:
        value = getattr(self, name)
        if isinstance(value, tuple) and all(isinstance(each, int | float) for each in value):
            return tuple(map(_unsigned, value))
        if not isinstance(value, int | float | str | None):
            raise InputError(
                f"parameter {name} of {self.kind} must be a number, text, true or false, or a "
                f"tuple of numbers, got {value!r}"
            )
        return _unsigned(value)

    def fingerprint(self) -> str:
        """Return a version that changes whenever this class's results may change."""
        return str(self._version())

    def _roots(self) -> tuple[dict[str, Any], str]:
        """Return the code in this object that is not adaq's, by name, and the package it is in."""
        cls = type(self)
        return ({}, "") if self._built_in() else ({cls.__name__: cls}, cls.__module__)

    def _version(self) -> Version:
        roots, package = self._roots()
        return version_of(self._revision, roots, package) if roots else Version(self._revision)

    def _cache_key(self) -> Hashable:
        """Return a key for caches, which changes with any edit to the code in memory."""
        return frozenset(LiveReach(*self._roots()).settled_parts().items())

    def _homes(self) -> list[loading.Home]:
        """Return the user's modules from which this object's code is loaded."""
        return [] if self._built_in() else loading.homes_of(type(self))

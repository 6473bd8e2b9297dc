"""The functions that a sweep records, with their names and versions."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from adaq.errors import InputError, suggest
from adaq.errors.locations import at, defined_at
from adaq.recording.policy import policy_regret
from adaq.runs.run import Run
from adaq.usercode.source import loading
from adaq.usercode.source.versions import Version, version_of

BUILT_IN: dict[str, Callable[[Run], Any]] = {"policy_regret": policy_regret}
_REVISION = 1
"""Raise this when a change to adaq alters recorded values."""


class Function:
    """A function of a run. `kind` is its name in a sweep file, and `name` that of its column."""

    def __init__(self, call: Callable[[Run], Any], kind: str | None = None) -> None:
        if isinstance(call, type) or not (callable(call) and hasattr(call, "__name__")):
            raise InputError(
                f"what is recorded must be a function, as in `def depth(run)`, got {call!r}"
            )
        self.call, self.is_built_in = call, any(call is each for each in BUILT_IN.values())
        module = "" if self.is_built_in else f"{loading.module_name(call)}:"
        self.kind = kind or module + call.__name__
        self.name = self.kind.rpartition(":")[2]

    @classmethod
    def named(cls, kind: str, folder: Path | None) -> "Function":
        """Find a built-in function, or a user's "module:function" in `folder` or installed."""
        module_name, colon, name = (part.strip() for part in kind.partition(":"))
        if not colon:
            if module_name in BUILT_IN:
                return cls(BUILT_IN[module_name])
            raise InputError(
                f"{kind!r} cannot be recorded.{suggest(kind, BUILT_IN)} adaq has "
                f"{', '.join(BUILT_IN)} built in; your own function is 'module:function'"
            )
        module = loading.load_module(module_name := module_name.removesuffix(".py"), folder)
        if not callable(call := getattr(module, name, None)):
            known = [each for each, value in vars(module).items() if callable(value)]
            raise InputError(f"{module_name} has no function {name!r}.{suggest(name, known)}")
        loading.adopt(call, module, name)
        return cls(call, f"{module_name}:{name}")

    def check_signature(self) -> None:
        """Raise InputError unless it can be called with a run alone."""
        try:
            inspect.signature(self.call).bind(None)
        except (TypeError, ValueError):
            place = at(defined_at(self.call))
            raise InputError(f"{self.kind} must take one argument, the run{place}") from None

    def _roots(self) -> tuple[dict[str, Any], str]:
        """This method and the next two mirror those of `Component`."""
        return ({}, "") if self.is_built_in else ({self.name: self.call}, self.call.__module__)

    def _version(self) -> Version:
        return Version(_REVISION) if self.is_built_in else version_of(_REVISION, *self._roots())

    def _homes(self) -> list[loading.Home]:
        return [] if self.is_built_in else loading.homes_of(self.call)

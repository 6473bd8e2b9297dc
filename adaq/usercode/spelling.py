"""Finding a misspelt name in a user's class, such as `confidance`, which adaq would ignore.

A name counts as misspelt if it is close to one that adaq reads, is the same sort of member,
and is used nowhere in the user's code.
"""

import dis
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from adaq.base.component import Component
from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.usercode.source.live_reach import LiveReach

# Public members of the base classes that users' classes are not meant to define.
_NOT_HOOKS = {"kind", "check", "instance", "parameters", "model_config"}
enabled = True
"""False on a worker, which may lack the code that uses a name. The driver has made the check."""


@lru_cache(maxsize=256)
def check_spelling(cls: type[Component], *optional: str) -> None:
    """Raise InputError for a misspelt name. adaq also reads `optional`, which no base defines."""
    bases = [base for base in cls.__mro__ if base not in Component.__mro__]
    ours = [base for base in bases if base.__module__.startswith("adaq.")]
    theirs = {base: _names(base) for base in bases if enabled and base not in ours}
    known = set(optional).union(*map(_names, ours))
    for owner, names in theirs.items():
        # A subclass may mean to override its parent's method, so the parent's does not excuse it.
        spelt = set(names).union(*(theirs[b] for b in theirs if b not in owner.__mro__))
        for name in sorted(names - known):
            for meant in sorted(known - spelt - _NOT_HOOKS):
                alike = _is_close(name, meant) and _could_replace(cls, name, meant)
                if alike and not _is_used(name, list(theirs)):
                    place = at(defined_at(vars(owner).get(name)) or defined_at(owner))
                    raise InputError(
                        f"{cls.kind} defines `{name}`{place}, which nothing uses. Did you mean "
                        f"`{meant}`? If not, rename it, for example to `_{name}`"
                    )


def _names(cls: type) -> set[str]:
    return {name for name in (*vars(cls), *inspect.get_annotations(cls)) if name[0] != "_"}


def _is_close(name: str, meant: str) -> bool:
    """Whether letters are swapped, or at most one in four differs. Case and `_` do not count.

    >>> [_is_close(name, "value") for name in ("vaule", "Value_", "values", "value_at")]
    [True, True, True, False]
    """
    one, other = (word.lower().replace("_", "") for word in (name, meant))
    edits = SequenceMatcher(None, one, other).get_opcodes()
    changed = sum(max(j - i, n - m) for tag, i, j, m, n in edits if tag != "equal")
    return sorted(one) == sorted(other) or changed <= max(1, len(other) // 4)


def _could_replace(cls: type, name: str, meant: str) -> bool:
    """Whether both are values, or both are methods and `name` takes enough arguments."""
    written, real = getattr(cls, name, None), getattr(cls, meant, None)
    if not (inspect.isroutine(written) and inspect.isroutine(real)):
        # A problem's `distance` may be a method or a matrix.
        return inspect.isroutine(written) == inspect.isroutine(real) or meant == "distance"
    lacks_self = isinstance(inspect.getattr_static(cls, name), staticmethod | classmethod)
    with suppress(TypeError, ValueError):
        inspect.signature(written).bind_partial(*[*inspect.signature(real).parameters][lacks_self:])
        return True
    return False


def _is_used(name: str, classes: list[type]) -> bool:
    """Whether the classes, their modules or a function to record reads this attribute."""
    reached = LiveReach({cls.__name__: cls for cls in classes}, classes[0].__module__).functions
    codes = [function.__code__ for function in reached]
    if any(name in code.co_consts for code in codes):  # As in getattr(self, "name").
        return True
    for module in {sys.modules.get(cls.__module__) for cls in classes}:
        codes += _code_near(module)
    return any(_reads(code, name) for code in codes)


def _code_near(module: Any) -> Iterator[CodeType]:
    """Yield a module's code, and that of each file beside it that looks inside a run."""
    if not (file := getattr(module, "__file__", None)):  # A notebook has only its live functions.
        values = getattr(module, "__dict__", {}).items()
        live = {name: value for name, value in values if isinstance(value, FunctionType | type)}
        yield from (function.__code__ for function in LiveReach(live).functions)
        return
    for path in Path(file).parent.glob("*.py"):
        with suppress(OSError, SyntaxError, ValueError):
            source = path.read_bytes()
            if path == Path(file) or b".trained" in source or b".instance" in source:
                yield compile(source, path, "exec")


def _reads(code: CodeType, name: str) -> bool:
    """A method's own `super().name(...)` does not count, and nor does `re.compile`."""
    if code.co_name == name:
        return False
    steps = pairwise(dis.get_instructions(code) if name in code.co_names else ())
    return any(
        step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        and step.argval == name
        and not (owner.opname in ("LOAD_GLOBAL", "LOAD_NAME") and owner.argval in sys.modules)
        for owner, step in steps
    ) or any(_reads(inner, name) for inner in code.co_consts if isinstance(inner, CodeType))

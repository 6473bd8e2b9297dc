"""Finding what a Gymnasium id stands for: installed, beside the sweep file or in a notebook."""

import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from adaq.errors import InputError, suggest
from adaq.usercode.source import loading

# Gymnasium has one registry, in which a later version of a file overwrites an earlier one's
# entries. So each loaded module keeps the registry as it left it.
_registries: dict[ModuleType, dict[str, Any]] = {}


def import_gymnasium() -> Any:
    try:
        import gymnasium
    except ModuleNotFoundError:
        raise InputError("this needs Gymnasium; install adaq with its extra `gym`") from None
    return gymnasium


def find_spec(env: str, folder: Path | None) -> Any:
    """Return the `EnvSpec` of "Name-v0" or "module:Name-v0", with its entry point loaded."""
    gymnasium = import_gymnasium()
    module_name, _, name = env.rpartition(":")
    registry = gymnasium.registry
    if module_name:
        module = _load(module_name, folder)
        if (home := loading.home_of(module)) and home.folder:
            registry = _registries.setdefault(module, dict(registry))
    # An id with no version means the latest.
    latest = [spec for spec in registry.values() if spec.id == f"{name}-v{spec.version}"]
    spec = registry.get(name) or max(latest, key=lambda spec: spec.version, default=None)
    if spec is None:
        raise InputError(
            f"Gymnasium cannot make {env!r}: no such id is registered.{suggest(name, registry)} "
            "For one that a module of yours registers, write 'module:Name-v0'."
        )
    return loaded(spec, folder)


def loaded(spec: Any, folder: Path | None) -> Any:
    """Return the spec with its entry point as a class or function, and not as text."""
    text = portable(spec).entry_point
    if not isinstance(text, str):
        return spec
    module_name, _, name = text.partition(":")
    home = None if isinstance(spec.entry_point, str) else loading.home_of(spec.entry_point)
    module = _load(module_name, (home and home.folder) or folder)
    if not hasattr(module, name):
        raise InputError(f"the entry point of {spec.id} is {text!r}, which does not exist")
    loading.adopt(getattr(module, name), module, name)
    return replace(spec, entry_point=getattr(module, name))


def portable(spec: Any) -> Any:
    """Return the spec with its entry point as text, if another process can import it."""
    name = getattr(spec.entry_point, "__qualname__", None)
    home = name and loading.home_of(spec.entry_point)
    return (
        replace(spec, entry_point=f"{home.module}:{name}") if home and home.name == name else spec
    )


def _load(module: str, folder: Path | None) -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Overriding environment")
        return loading.load_module(module, folder)

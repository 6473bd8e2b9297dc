"""Packs users' code for workers that share no files with the driver, and unpacks it there."""

from __future__ import annotations

import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import adaq
import cluster
from adaq.checks.origins import watch_files
from adaq.checks.stalls import current_call
from adaq.code import loading
from adaq.code.versions import Version
from adaq.custom.notes import Note
from adaq.errors.locations import at, find_our_packages
from adaq.mdps import gym_registry
from adaq.recording.functions import Function
from sweeps.execution.messages import Encoded, Files, SerializedCode, decode, encode
from sweeps.plan import Group, code_name

_copies: list[tempfile.TemporaryDirectory[str]] = []


class Shipper:
    """Serializes problems, agents and recorded functions.

    It reads each user's files once, at the start, so that editing them does not affect a running
    sweep.
    """

    def __init__(
        self, folder: Path | None, groups: Iterable[Group], functions: Iterable[Function] = ()
    ) -> None:
        self._folder = None if folder is None else folder.absolute()
        self._serialized: dict[object, SerializedCode] = {}
        # Whatever needs files carries those of all classes, so a node gets them in one folder.
        self._files: Files = ()
        for group in groups:
            self._read(group.problem)
            self._read(group.agent)
        for function in functions:
            self._read(function)

    def pack_function(self, function: Function) -> Encoded:
        """Pack a function to record."""
        code = self._read(function)
        return encode(code._replace(files=self._files if code.files else ()))

    def pack(
        self, model: adaq.Problem | adaq.Agent, parameters: Mapping[str, Any] | None = None
    ) -> Encoded:
        """Pack an object. With `parameters`, pack one of the same class that has those instead."""
        code = self._read(model)
        given = model.parameters() if parameters is None else parameters
        files = self._files if code.files else ()
        return encode(code._replace(parameters=tuple(given.items()), files=files))

    def _read(self, model: adaq.Problem | adaq.Agent | Function) -> SerializedCode:
        key = model if isinstance(model, Function) else (type(model), code_name(model))
        if key not in self._serialized:
            try:
                code = self._serialized[key] = self._wrap(model)
            except Exception as error:
                raise adaq.InputError(
                    f"{model.kind} cannot be sent to the workers: {error}. "
                    "Put its code in a module beside the sweep file"
                ) from error
            self._files = tuple(sorted(dict(code.files + self._files).items()))
        return self._serialized[key]

    def _wrap(self, model: adaq.Problem | adaq.Agent | Function) -> SerializedCode:
        pickled_class = pickled_spec = None
        if isinstance(model, Function):
            version, paths = model.version, loading.files_of(model.call)
            versions = str(version), ""
            pickled_class = None if paths or model.is_built_in else _pickled(model.call)
        else:
            cls, version, paths = type(model), model._version(), model.source_files()
            versions = model.fingerprint(), model._old_fingerprint()
            if not loading.files_of(cls) and loading.home_of(cls) is None:
                pickled_class = _pickled(cls)
        if isinstance(model, adaq.GymProblem) and ":" not in model.env:
            pickled_spec = _pickled(gym_registry.portable(model._spec()))
        if self._folder and (pickled_class or pickled_spec):
            # A notebook's code may call modules that lie beside the sweep file.
            for module in version.files:
                paths |= loading.local_files(module, self._folder)
        # A pickled class is the driver's own, so only what is read from files is compared.
        parts = tuple(p for p in version.parts.items() if p[0].rpartition(".")[0] in version.files)
        files = tuple((name, path.read_bytes()) for name, path in paths.items())
        folder = str(self._folder or "") if files else ""
        return SerializedCode(
            model.kind, (), *versions, parts, pickled_class, pickled_spec, folder, files
        )


def _pickled(value: Any) -> bytes:
    import cloudpickle

    return bytes(cloudpickle.dumps(value))


@lru_cache(maxsize=512)
def unpack(packed: Encoded, find: Callable[[str, Path | None], Any]) -> Any:
    """Build a problem or an agent on a worker, and check that its code is the driver's.

    `find` looks up a kind: it is `adaq.problem_class` or `adaq.agent_class`.
    """
    code: SerializedCode = decode(packed)
    folder = _prepared_for(code)
    pickled = code.pickled_class
    cls = _unpickled(pickled, folder) if pickled else find(code.kind, folder)
    built = cls(**dict(code.parameters))
    if code.pickled_spec:
        built._use(gym_registry.loaded(_unpickled(code.pickled_spec, folder), folder))
    else:
        built._find_code(folder)
    _check_copy(code, built._version())
    return built


@lru_cache(maxsize=512)
def unpack_function(packed: Encoded) -> Function:
    """Do the same for a function to record."""
    code: SerializedCode = decode(packed)
    folder = _prepared_for(code)
    if code.pickled_class:
        function = Function(_unpickled(code.pickled_class, folder), code.kind)
    else:
        function = Function.named(code.kind, folder)
    _check_copy(code, function.version)
    return function


def _prepared_for(code: SerializedCode) -> Path | None:
    """Get a worker ready for this code, and return the folder that has its files."""
    if cluster.scratch_folder():
        _prepare_worker()
        warnings.simplefilter("ignore", Note)  # The driver shows each note, once for all workers.
        if code.parts:
            watch_files()
    return _folder_with(code.folder, code.files)


def _check_copy(code: SerializedCode, here: Version) -> None:
    same_number = code.version.partition("-")[0] == str(here.revision)
    theirs = Version(here.revision, dict(code.parts), here.python)
    if edits := ["its version"] * (not same_number) + here.edits_since(theirs):
        raise adaq.RunError(
            f"the worker's copy of {code.kind} is not the driver's ({edits[0]} differs). Put "
            "its module beside the sweep file, or install the same one on every node"
        )


@cache
def _prepare_worker() -> None:
    find_our_packages()
    cluster.watch_with(current_call)
    sys.breakpointhook = _skip_breakpoint


def _skip_breakpoint(*_: Any, **__: Any) -> None:
    """Stand in for `breakpoint()`: a worker has no terminal, so a debugger would wait for ever."""
    caller = sys._getframe(1)
    _say_once(f"{Path(caller.f_code.co_filename).name}, line {caller.f_lineno}")


@cache
def _say_once(place: str) -> None:
    print(f"A sweep passes over breakpoint(){at(place)}; `adaq check` stops there.")


@cache
def _unpickled(data: bytes, folder: Path | None) -> Any:
    """Load code from the driver's notebook or script. It comes over Ray, never from a file."""
    if folder is not None:
        loading.enter(folder)
    return pickle.loads(data)


@cache
def _folder_with(folder: str, files: Files) -> Path | None:
    """Return a folder on this node that holds these files.

    That is the driver's own folder if it is visible here and unchanged, so that data files beside
    the modules are found. Otherwise it is a temporary copy.
    """
    if not files:
        return None
    try:
        if folder and all(Path(folder, name).read_bytes() == text for name, text in files):
            return Path(folder)
    except OSError:
        pass
    _copies.append(tempfile.TemporaryDirectory(prefix="adaq-code-", dir=cluster.scratch_folder()))
    copy = Path(_copies[-1].name)
    for name, text in files:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(text)
    return copy

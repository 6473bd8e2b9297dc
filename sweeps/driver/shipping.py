"""Packs users' code for workers that share no files with the driver."""

from __future__ import annotations

import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import adaq
from adaq.mdps import gym_registry
from adaq.recording.functions import Function
from adaq.usercode.source import loading
from adaq.usercode.source.imports import local_files
from sweeps.plan import Group, code_name
from sweeps.worker.messages import Encoded, Files, SerializedCode, encode

Model = adaq.Problem | adaq.Agent | Function


class Shipper:
    """Serializes problems, agents and recorded functions.

    It reads each user's files once, at the start, so that editing them does not affect a running
    sweep.
    """

    def __init__(
        self, folder: Path | None, groups: Iterable[Group], functions: Iterable[Function] = ()
    ) -> None:
        self._folder = None if folder is None else folder.resolve()
        self._sweep = uuid.uuid4().hex
        self._serialized: dict[object, SerializedCode] = {}
        # Whatever needs files carries those of all classes, so a node gets them in one folder.
        self._files: Files = ()
        for group in groups:
            self._read(group.problem)
            self._read(group.agent)
        for function in functions:
            self._read(function)

    def pack(self, model: Model, version: str | None = None) -> Encoded:
        """Pack an object. `version` is the one that the results folder has given its code."""
        code = self._read(model)
        given = {} if isinstance(model, Function) else model.parameters()
        return encode(
            code._replace(
                parameters=tuple(given.items()),
                version=version or code.version,
                files=self._files if code.files else (),
            )
        )

    def _read(self, model: Model) -> SerializedCode:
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

    def _wrap(self, model: Model) -> SerializedCode:
        version, paths = model._version(), loading.files_beside(model._homes())
        own = model.call if isinstance(model, Function) else type(model)
        # A function is looked up by its kind only if that is built in or beside the sweep file.
        is_found = (
            (paths or model.is_built_in) if isinstance(model, Function) else loading.homes_of(own)
        )
        pickled_class, pickled_spec = None if is_found else _pickled(own), None
        if isinstance(model, adaq.GymProblem) and ":" not in model.env:
            pickled_spec = _pickled(gym_registry.portable(model._spec()))
        if self._folder and (pickled_class or pickled_spec):
            # A notebook's code may call modules that lie beside the sweep file.
            for module in version.files:
                paths |= local_files(module, self._folder)
        # A pickled class is the driver's own, so only what is read from files is compared.
        parts = tuple(p for p in version.parts.items() if p[0].rpartition(".")[0] in version.files)
        files = tuple((name, path.read_bytes()) for name, path in paths.items())
        folder = str(self._folder or "") if files else ""
        pickles = pickled_class, pickled_spec
        return SerializedCode(
            model.kind, (), str(version), parts, *pickles, folder, files, self._sweep
        )


def _pickled(value: Any) -> bytes:
    import cloudpickle

    return bytes(cloudpickle.dumps(value))

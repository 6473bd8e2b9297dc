"""What a folder keeps so that its sweep can run elsewhere: users' modules, and package versions.

The modules are only text here. Nothing that reads a folder imports them.
"""

import contextlib
import platform
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from adaq.code import loading
from adaq.code.versions import Version
from adaq.errors.locations import PACKAGES, is_library
from sweeps.plan import Plan, code_name
from sweeps.store.layout import FolderPaths


@dataclass
class Sources:
    """A plan's own code.

    Attributes:
        files: The content of each module, by its path from the folder that it is imported from.
        imports: The top-level packages that they import.
        not_kept: The rest, in words.
    """

    files: dict[str, bytes] = field(default_factory=dict)
    imports: set[str] = field(default_factory=set)
    not_kept: list[str] = field(default_factory=list)

    def keep_in(self, layout: FolderPaths) -> None:
        """Write the modules and `requirements.txt`. Needs the lock."""
        contents = {layout.kept_code / name: text for name, text in self.files.items()}
        for path, content in (contents | {layout.requirements: self._requirements()}).items():
            if not (path.exists() and path.read_bytes() == content):
                path.parent.mkdir(parents=True, exist_ok=True)
                layout.write(path, content)

    def _requirements(self) -> bytes:
        local = {Path(name).parts[0].removesuffix(".py") for name in self.files}
        others = self.imports - {*sys.stdlib_module_names, *PACKAGES, *_dependencies(), *local}
        known = metadata.packages_distributions() if others else {}
        found = versions(["adaq", *_dependencies(), *(d for i in others for d in known.get(i, ()))])
        ours = f"Python {found.pop('python')} and adaq {found.pop('adaq', '(not installed)')}"
        pins = (f"{name}=={version}\n" for name, version in sorted(found.items()))
        return f"# This sweep ran with {ours}, and with these packages.\n{''.join(pins)}".encode()


def sources_of(plan: Plan) -> Sources:
    """Read the code of a plan's own classes and functions, as it is now."""
    sources = Sources()
    for kind, code, paths, version in _own_code(plan):
        if not paths and code is not None and loading.home_of(code) is None:
            sources.not_kept.append(f"{kind} (from a notebook or a script)")
        for module, file in version.files.items():
            if is_library(str(file)):
                sources.imports.add(module.partition(".")[0])
            elif file not in paths.values():  # Python found it, and not the sweep file.
                root = file.parents[module.count(".") + (file.name == "__init__.py")]
                paths = loading.local_files(module, root) | paths
        for name, path in paths.items():
            if name not in sources.files and not is_library(str(path)):
                sources.files[name] = path.read_bytes()
                sources.imports |= loading.imports_of(path)
    return sources


def _own_code(plan: Plan) -> Iterator[tuple[str, Any, dict[str, Path], Version]]:
    models = (model for group in plan.groups for model in (group.problem, group.agent))
    for model in {(type(model), code_name(model)): model for model in models}.values():
        if (version := model._version()).parts:
            code = None if model._built_in() else type(model)
            yield model.kind, code, model.source_files(), version
    for function in plan.record:
        if not function.is_built_in:
            yield function.kind, function.call, loading.files_of(function.call), function.version


@cache
def _dependencies() -> list[str]:
    """Name the packages that adaq asks for. Gymnasium is optional, and llvmlite is Numba's."""
    names = ["gymnasium", "llvmlite"]
    with contextlib.suppress(metadata.PackageNotFoundError):
        needed = (line for line in metadata.requires("adaq") or () if "extra ==" not in line)
        names += (re.split(r"[^\w.-]", line)[0] for line in needed)
    return names


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the version of Python, and of each of these packages that is installed."""
    found = {"python": platform.python_version()} | {name: _version(name) for name in packages}
    return {name: version for name, version in found.items() if version}


@cache
def _version(package: str) -> str:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return ""

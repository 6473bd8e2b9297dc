"""What a folder keeps so that its sweep can run again: its text, its code and its libraries."""

import contextlib
import platform
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

from adaq.errors import InputError
from adaq.files.ownership import OwnFiles, sha256
from adaq.usercode.source.inputs import Source
from adaq.usercode.source.reads import ABSENT
from sweeps.plan import KEPT_CODE, SWEEP_COPY, TUNED_SWEEP, Plan, component_id
from sweeps.store import migrations
from sweeps.store.code import CodeVersions, keys_in_use
from sweeps.store.kept_code import KeptCode
from sweeps.store.layout import FolderPaths

DATA_FILE = "the data file "
"""Begins the entries for data files in the manifest's list of what the folder cannot keep."""
TUNED_HEADER = "Written by `adaq tune`. Start it with `adaq run`."
_REQUIREMENTS, _REQUIREMENTS_HEADER = "requirements.txt", "This sweep ran with"
_AFFECT_ROWS = ("python", "adaq", "numpy", "numba", "scipy", "gymnasium")
"""The packages on which rows can depend."""
_SHOWN = (*_AFFECT_ROWS[1:], "pyarrow", "ray", "optuna")


class SweepFiles:
    """Needs the lock. Raises InputError at once if a file of the user's is in the way.

    `stored` returns the configurations that have rows.
    """

    def __init__(
        self,
        layout: FolderPaths,
        plan: Plan,
        versions: CodeVersions,
        stored: Callable[[], Mapping[str, Any]],
        note: Callable[[str], None],
    ) -> None:
        self._layout, self._plan, self._versions = layout, plan, versions
        self._stored, self._note, self.begun = stored, note, False
        self._files = OwnFiles(layout.root, "sweep")
        self._code = KeptCode(layout.root, versions.entries)
        migrations.claim_copies(self._code.files, {inputs.root for _, inputs in versions.own()})
        self._claim_unlisted()
        self._files.check(self._texts())
        latest = self._modules().items()
        self._code.files.check({f"{KEPT_CODE}/{name}": source.content for name, source in latest})

    def _claim_unlisted(self) -> None:
        """Claim the files of an adaq without `.adaq-written`, and the sweep.toml being run."""
        sweeps = [session["sweep"] for session in self._layout.read_manifest().get("sessions", ())]
        headers = tuple(f"# {text}".encode() for text in (TUNED_HEADER, _REQUIREMENTS_HEADER))
        for name in (SWEEP_COPY, TUNED_SWEEP, _REQUIREMENTS):
            if (content := self._files.read(name)) is not None:
                is_ours = content.startswith(headers) or content.decode(errors="replace") in sweeps
                is_run = name == SWEEP_COPY and self._plan.file == self._layout.sweep.resolve()
                if is_run or (is_ours and name not in self._files.hashes):
                    self._files.claim({name: content})

    def begin(self) -> None:
        """Make the sweep the folder's latest. Call it once nothing can refuse the sweep."""
        self.begun = True
        self.update()
        self._add_session()

    @property
    def lacks_modules(self) -> bool:
        """Whether the runs have imported a module that is not kept yet."""
        own = self._versions.own()
        return any(each.imported - {*self._versions.entry(c).get("modules", ())} for c, each in own)

    def update(self) -> None:
        """Bring the kept code up to date with what the runs have imported and stored."""
        if not self.begun:
            return
        versions, latest = self._versions, self._modules()
        own = {code.key for code, _ in versions.own()}
        keys = keys_in_use(self._layout, self._stored().values())
        keys += tuned_keys(self._layout, versions.entries)
        for code, inputs in versions.own():
            hashes = {
                name: sha256(inputs.sources[name].content) for name in sorted(inputs.imported)
            }
            versions.entry(code)["modules"], versions.changed = hashes, True
        is_new = [name for name in latest if f"{KEPT_CODE}/{name}" not in self._code.files.hashes]
        self._code.replace_with(self._code.gather((k for k in keys if k not in own), latest))
        if is_new:
            self._note(f"Copied to {self._layout.shown}/{KEPT_CODE}: {', '.join(is_new)}.")
        self._files.write(self._texts())
        self._add_not_kept()

    def check_tuned(self) -> None:
        """Raise InputError if the user has edited `tuned.toml`, which a search will replace."""
        self._files.check({TUNED_SWEEP: None})

    def write_tuned(self, text: str) -> None:
        """Write `tuned.toml`. The sweep's code stays in the folder for as long as that does."""
        own = {code.key for code, _ in self._versions.own()}
        for key, entry in self._versions.entries.items():
            entry["tuned"], self._versions.changed = key in own, True
        self._files.write({TUNED_SWEEP: text.encode()})

    def _modules(self) -> dict[str, Source]:
        own = [inputs for _, inputs in self._versions.own()]
        return dict(sorted((name, each.sources[name]) for each in own for name in each.imported))

    def _texts(self) -> dict[str, bytes]:
        found = _versions(["adaq", *_dependencies()])
        for _, inputs in self._versions.own():
            found |= inputs.libraries()
        ours = f"Python {found.pop('python')} and adaq {found.pop('adaq', '(not installed)')}"
        pins = "".join(f"{name}=={version}\n" for name, version in sorted(found.items()))
        texts = {
            _REQUIREMENTS: f"# {_REQUIREMENTS_HEADER} {ours}, and with these packages.\n{pins}",
            SWEEP_COPY: self._plan.text,
        }
        return {name: text.encode(errors="replace") for name, text in texts.items() if text}

    def _add_session(self) -> None:
        """Add the sweep to `adaq.json`, unless it is the latest there."""
        layout, plan, manifest = self._layout, self._plan, self._layout.read_manifest()
        session = {"name": plan.name, "sweep": plan.text, "versions": _versions(_SHOWN)}
        sessions = manifest.get("sessions", [])
        if not sessions or any(sessions[-1].get(name) != session[name] for name in session):
            sessions = [*sessions, {"started": f"{datetime.now(UTC):%FT%TZ}", **session}]
            layout.write_json(
                layout.manifest, {**manifest, "name": plan.name, "sessions": sessions}
            )

    def _add_not_kept(self) -> None:
        """Add to the manifest's list of what the folder cannot keep, and report new entries."""
        things = []
        for code, inputs in self._versions.own():
            if not code.homes and code.model.kind != "gym":
                things.append(f"{code.model.kind} (from a notebook or a script)")
            files = (name for name, digest in inputs.record.files.items() if digest != ABSENT)
            things += [DATA_FILE + name.removeprefix("./") for name in files if "*" not in name]
        manifest = self._layout.read_manifest()
        known = dict.fromkeys(manifest.get("not_kept", ()))
        if new := [thing for thing in dict.fromkeys(things) if thing not in known]:
            self._layout.write_json(self._layout.manifest, {**manifest, "not_kept": [*known, *new]})
            self._note(f"The folder cannot keep {'; '.join(new)}. A referee needs that too.")


def tuned_keys(layout: FolderPaths, entries: Mapping[str, Any]) -> list[str]:
    """Name the versions that `tuned.toml` was written for."""
    marked = (key for key, entry in entries.items() if entry.get("tuned"))
    return list(marked) if layout.tuned.exists() else []


def data_files(manifest: Mapping[str, Any]) -> list[str]:
    """Name the data files that a folder's runs are known to have read."""
    things = manifest.get("not_kept", ())
    return [thing.removeprefix(DATA_FILE) for thing in things if thing.startswith(DATA_FILE)]


def other_versions(plan: Plan) -> str | None:
    """If the sweep is a results folder's copy, say which packages differ from those that ran it."""
    if plan.file is None or plan.file.name != SWEEP_COPY:
        return None
    with contextlib.suppress(InputError, LookupError):
        before = FolderPaths(plan.file.parent).read_manifest()["sessions"][-1]["versions"]
        changed = [
            f"{name} {before[name]} (now {now})"
            for name, now in _versions(_SHOWN).items()
            if name in _AFFECT_ROWS and before.get(name, now) != now
        ]
        if changed:
            return f"This sweep first ran with {', '.join(changed)}, so its rows may differ."
    return None


def record_labels(layout: FolderPaths, plan: Plan) -> None:
    """Give the plan's problems and agents its labels, or none. Other stored ones keep theirs."""
    before = layout.read_json(layout.labels)
    labels = dict(before)
    for group in plan.groups if before else ():
        for model in (group.problem, group.agent):
            labels.pop(component_id(model.kind, model.parameters()), None)
    if (labels := {**labels, **plan.labels}) != before:
        layout.write_json(layout.labels, labels)


@cache
def _dependencies() -> list[str]:
    """Name the packages that adaq asks for. Gymnasium is optional, and llvmlite is Numba's."""
    names = ["gymnasium", "llvmlite"]
    with contextlib.suppress(metadata.PackageNotFoundError):
        needed = (line for line in metadata.requires("adaq") or () if "extra ==" not in line)
        names += (re.split(r"[^\w.-]", line)[0] for line in needed)
    return names


def _versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the version of Python, and of each of these packages that is installed."""
    found = {"python": platform.python_version()} | {name: _version(name) for name in packages}
    return {name: version for name, version in found.items() if version}


@cache
def _version(package: str) -> str:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return ""

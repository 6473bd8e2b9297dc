"""What the results folders of earlier releases lack, and how adaq reads them all the same."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from adaq.files.ownership import OwnFiles, sha256
from adaq.usercode.source.imports import local_files
from sweeps.plan import KEPT_CODE

_UNVERIFIED = (
    "An earlier adaq stored these runs, and its compiled code could differ from Python. Run the "
    "sweep again with --redo to replace them"
)
_CLIPPED = (
    "An earlier adaq stored these runs. If an episode ended early, it paid the reward nearest to 0 "
    "for each step left, and not 0. If so, widen the reward range to hold 0, and run them again"
)


def unverified_sides(config: Mapping[str, Any]) -> list[str]:
    """Return "problem", "agent" or both, for the user's classes that adaq 0.1 or 0.2 has run."""
    sides = () if "compiler" in config else ("problem", "agent")
    return [what for what in sides if ":" in config[what]["kind"]]


def warnings_on(config: Mapping[str, Any]) -> list[str]:
    """Name the faults of adaq 0.1 and 0.2 that may be in a configuration's rows."""
    warnings, given = [], config["problem"]["parameters"]
    is_old_gym = config["problem"]["kind"] == "gym" and "compiler" not in config
    is_padded = is_old_gym and given["final_reward"] is None
    if is_padded and not given["reward_low"] <= 0 <= given["reward_high"]:
        warnings.append(_CLIPPED)
    return [*warnings, _UNVERIFIED] if unverified_sides(config) else warnings


def needs_measuring(facts: Mapping[str, Any]) -> bool:
    """Whether a problem's facts have z, but do not say whether its measurement had settled."""
    return "measured_z" in facts and "z_settled" not in facts


def claim_copies(files: OwnFiles, originals: Iterable[Path]) -> None:
    """Recognise the copies that adaq 0.3 made in `code/`, by their originals in these folders."""
    kept = files.folder / KEPT_CODE
    folders = [folder for folder in originals if folder != kept.resolve()]
    for path in () if files.hashes else list(kept.rglob("*.py")):
        if any((folder / path.relative_to(kept)).exists() for folder in folders):
            files.claim({f"{KEPT_CODE}/{path.relative_to(kept)}": path.read_bytes()})


def modules_of(key: str, kept: Path) -> dict[str, str]:
    """Hash the files in `code/` that an entry of `code.json` may import. adaq 0.3 listed none."""
    modules = (word.partition(":")[0] for word in key.split() if ":" in word)
    paths = {name: path for module in modules for name, path in local_files(module, kept).items()}
    return {name: sha256(path.read_bytes()) for name, path in paths.items()}

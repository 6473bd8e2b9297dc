"""Find a sweep file, parse it as TOML, and explain common syntax errors."""

from __future__ import annotations

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adaq.errors import InputError, suggest
from adaq.files import decode_text

BUILTIN_FOLDER = Path(__file__).parent.parent / "builtin"
MAX_BYTES = 16 * 2**20

_WANTED = 'but a sweep file is TOML (key = "value"). `adaq new` prints an example.'
_HINTS = (
    (r"^\s*```", "Remove the lines of backticks."),
    (r"[“”‘’]", 'Use straight quotes, as in "ridge".'),
    (r"[\u00a0\u2000-\u200b\u202f\u2212\ufeff]", "Retype the spaces and minus signs in this line."),
    (r"=\s*\[?\s*\d+\s*(\^|\*\*)", 'Put a power in quotes, as in "2^24".'),
    (r"=\s*[\d.]+\s*,", "Write numbers as 0.5 or 10_000, and lists as [1, 2]."),
    (r"[=,\[]\s*\.\d|\d\.(\s|,|\]|$)", "A decimal point needs a digit on each side, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"=\s*(None|null)\b", "To leave a value unset, remove its line."),
    (r"=\s*[A-Za-z]", 'Text needs quotes, as in "ridge".'),
    (r"^\s*\[(problem|agent)\]", "For several tables of one name, use [[double brackets]]."),
)


@dataclass(frozen=True)
class SweepText:
    """A sweep file's text and tables. `title` is the name used for it in messages."""

    title: str
    stem: str
    text: str
    tables: dict[str, Any]
    folder: Path | None
    file: Path | None = None


def builtin_sweeps() -> dict[str, Path]:
    """Return the sweep files that come with adaq, by name."""
    return {path.stem: path for path in sorted(BUILTIN_FOLDER.glob("[!.]*.toml"))}


def read_source(sweep: str | os.PathLike[str]) -> SweepText:
    """Read a file, or the built-in sweep of that name if there is no such file."""
    title = os.fspath(sweep)
    path, folder = _locate(title)
    text = decode_text(_read(path, title), title)
    # Normalize line ends, and drop a repeated byte-order mark and the DOS end-of-file character.
    text = re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_explain(error, text, title)) from None
    return SweepText(title, path.stem, text, tables, folder, path.resolve())


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Replace a leading `~`. Unlike `Path.expanduser`, this does not raise on an unknown user."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _locate(title: str) -> tuple[Path, Path | None]:
    path, builtins = expand_home(title), builtin_sweeps()
    try:
        is_folder, exists = path.is_dir(), path.exists()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {title[:200]!r}: {error}") from None
    if exists and not is_folder:
        return path, path.absolute().parent
    if title.lower() in builtins:
        return builtins[title.lower()], None
    if is_folder:
        raise InputError(f"{str(path)!r} is a folder, not a sweep file.")
    near = [str(path.with_name(other.name)) for other in path.parent.glob("[!.]*.toml")]
    raise InputError(
        f"there is no sweep file or built-in sweep {title!r}."
        f"{suggest(title, [*near, *builtins])} Built-in sweeps: {', '.join(builtins)}."
    )


def _read(path: Path, title: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {title}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"a sweep file may hold {MAX_BYTES // 2**20} MiB, and {title} is larger.")
    return data


def _explain(error: Exception, text: str, title: str) -> str:
    if Path(title).suffix.lower() in (".yaml", ".yml"):
        return f"{title} is YAML, {_WANTED}"
    if isinstance(error, RecursionError):
        return f"{title} nests its lists or tables too deeply."
    if text.lstrip().startswith("{"):
        return f"{title} looks like JSON, {_WANTED}"
    has_assignment = re.search(r"^\s*\w+\s*=", text, re.MULTILINE)
    if not has_assignment and re.search(r"^[\s-]*\w+:(\s|$)", text, re.MULTILINE):
        return f"{title} looks like YAML, {_WANTED}"
    explanation = f"{title} is not valid TOML: {error}"
    if found := re.search(r"at line (\d+)", str(error)):
        line = text.split("\n")[int(found[1]) - 1]
        code = line.partition("#")[0]
        hint = next((f"\n{hint}" for pattern, hint in _HINTS if re.search(pattern, code)), "")
        if "overwrite" in str(error) and "=" in code:
            hint = "\nThis key is given twice. For several values, use a list such as [1, 2]."
        explanation += f"\n    {line.strip()[:200]}{hint}"
    return explanation

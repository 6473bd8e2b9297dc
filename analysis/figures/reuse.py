"""Knowing when a folder's figures are already the ones that would be drawn.

The cache keeps, for a digest of all that the figures depend on, a digest of each file.
"""

import hashlib
import json
import pickle
from collections.abc import Mapping
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

from adaq.engine import cache
from analysis.figures.style import Picture, picture_of

_SOURCE = cache.source_digest(Path(__file__).parents[1])


def digest_of(*inputs: object) -> str | None:
    """Name the figures of these inputs, as this code draws them. None if that cannot be done."""
    digest = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update))
    pickler.fast = True  # Equal values then give equal bytes, whichever of them are one object.
    try:
        library = getattr(find_spec("matplotlib"), "origin", None), version("matplotlib")
        pickler.dump((_SOURCE, library, inputs))
    except Exception:
        return None
    return digest.hexdigest()


def _digests(files: tuple[Path, ...]) -> dict[str, str]:
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def remember(digest: str, pictures: Mapping[str, Picture]) -> None:
    drawn = {name: (p.caption, _digests(p.files)) for name, p in pictures.items()}
    cache.keep("figures", digest, json.dumps(drawn).encode())


def already_drawn(digest: str, folder: Path) -> dict[str, Picture] | None:
    """Return the folder's figures if they are, byte for byte, the ones that `remember` saw."""
    if (stored := cache.recall("figures", digest)) is None:
        return None
    pictures = {}
    for name, (caption, digests) in json.loads(stored).items():
        pdf, png = (folder / file for file in digests)
        try:
            if _digests((pdf, png)) != digests:
                return None
            pictures[name] = picture_of((pdf, png), png.read_bytes(), caption)
        except OSError:
            return None
    return pictures

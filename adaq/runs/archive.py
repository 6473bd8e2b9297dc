"""Saved state: arrays and a JSON header in NumPy's zip format, with no pickle."""

import io
import json
import zipfile
from typing import Any

import numpy as np

from adaq.base.component import Component
from adaq.engine.memory import Arrays
from adaq.errors import InputError
from adaq.files import checksums
from adaq.runs import migrations

# When the layout of an agent's memory changes, raise this and add a step to `migrations`.
FORMAT = 3


def identity(component: Component) -> dict[str, Any]:
    """Return what a saved state records of its problem or agent."""
    return {
        "kind": component.kind,
        "parameters": json.loads(json.dumps(component.parameters())),  # A tuple becomes a list.
        "version": component.fingerprint(),
    }


def pack(header: dict[str, Any], arrays: Arrays) -> bytes:
    text = json.dumps({"format": FORMAT, **header}).encode()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, header=np.frombuffer(text, np.uint8), **arrays)
    with zipfile.ZipFile(buffer, "a") as file:
        file.comment = checksums.BLANK
    return checksums.seal(buffer.getvalue())


def unpack(data: bytes) -> tuple[dict[str, Any], Arrays]:
    try:
        checksums.verify(data)
        with np.load(io.BytesIO(data), allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays.pop("header").tobytes())
        version = header.pop("format")
    except MemoryError:
        raise
    except Exception:  # Damage can make `zipfile` and NumPy raise errors of many classes.
        raise InputError("this is not a state that adaq saved, or it is damaged") from None
    if version > FORMAT:
        raise InputError(
            f"this state has format {version}, and this adaq reads up to {FORMAT}; upgrade adaq"
        )
    migrations.convert_arrays(arrays, version)
    return header, arrays

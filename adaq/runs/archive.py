"""Saved state: arrays and a JSON header in NumPy's zip format, with no pickle."""

import io
import json
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaq.base.component import Component
from adaq.engine.memory import Arrays
from adaq.errors import InputError
from adaq.files import checksums
from adaq.partitions.balls.tree import BALL
from adaq.partitions.boxes.arrays import CHILD

# Raise this, and convert older arrays in `unpack`, when the layout of an agent's memory changes.
FORMAT = 3
_CHILDREN = "agent.partition.children"
_BALLS = "agent.balls.balls"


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
    if version < 2 and _CHILDREN in arrays:
        arrays[_CHILDREN] = _with_cells(arrays[_CHILDREN])
    if version < 3 and _BALLS in arrays:
        arrays[_BALLS] = _without_ranges(arrays[_BALLS])
    return header, arrays


def _with_cells(old: NDArray[Any]) -> NDArray[Any]:
    """Format 1 had no field `cell`. An active child held minus its cell's row in `updates`."""
    children = np.zeros(len(old), CHILD)
    children["q"], children["updates"] = old["q"], np.maximum(old["updates"], 0)
    children["cell"] = np.maximum(-old["updates"], 0)
    return children


def _without_ranges(old: NDArray[Any]) -> NDArray[Any]:
    """Up to format 2 a ball held its subtree's range of Q, with an infinite `lowest` if fresh."""
    balls = np.zeros(len(old), BALL)
    for name in BALL.names or ():
        balls[name] = old["lowest"] > old["q"] if name == "fresh" else old[name]
    return balls

"""Curves and saved states as plain bytes, in which form they are sent and buffered."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Mapping
from hashlib import blake2b
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from adaq.engine.loop import TALLY

if TYPE_CHECKING:
    import pandas as pd

MEASURES: tuple[str, ...] = TALLY.names or ()

# Sums may differ in their last bits from one processor to another.
_TOLERANCE = 1e-9
_STATE_HEADER = struct.Struct("<16sdI")


def pack_curve(curve: Mapping[str, Any] | pd.DataFrame) -> bytes:
    """Pack a curve as one `TALLY` record for each checkpoint."""
    rows = np.empty(len(curve["episode"]), TALLY)
    for name in MEASURES:
        rows[name] = curve[name]
    return rows.tobytes()


def unpack_curve(data: bytes) -> dict[str, NDArray[Any]]:
    """The inverse of `pack_curve`."""
    rows = np.frombuffer(data, TALLY)
    return {name: rows[name].copy() for name in MEASURES}


def cut_curve(data: bytes, after: int, until: int) -> bytes:
    """The rows whose episode is above `after` and at most `until`."""
    start, stop = np.searchsorted(np.frombuffer(data, TALLY)["episode"], [after, until], "right")
    return data[start * TALLY.itemsize : stop * TALLY.itemsize]


def difference(stored: dict[str, Any], now: dict[str, Any]) -> str | None:
    """Describe the first row in which two curves differ, as far as both go."""
    count = min(len(stored["episode"]), len(now["episode"]))
    old, new = (np.array([curve[name][:count] for name in MEASURES]) for curve in (stored, now))
    apart = ~np.isclose(new, old, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
    for row, column in np.argwhere(apart.T)[:1]:
        return (
            f"had {MEASURES[column]} {old[column, row]:.10g} at episode "
            f"{stored['episode'][row]:,}, and now has {new[column, row]:.10g}"
        )
    return None


def pack_state(owner: str, seconds: float, state: bytes) -> bytes:
    """Put a header before a run's state: a hash of `owner`, the time spent and a checksum.

    `owner` is text that identifies the run and its code.

    >>> data = pack_state("run 1", 2.5, b"state")
    >>> unpack_state("run 1", data), unpack_state("run 2", data)
    ((2.5, b'state'), None)
    """
    return _STATE_HEADER.pack(_mark(owner), seconds, _checksum(seconds, zlib.crc32(state))) + state


def unpack_state(owner: str, data: bytes) -> tuple[float, bytes] | None:
    """The time spent and the state, or None if the state is damaged or is not this owner's."""
    if len(data) < _STATE_HEADER.size:
        return None
    mark, seconds, checksum = _STATE_HEADER.unpack_from(data)
    state = data[_STATE_HEADER.size :]
    crc = zlib.crc32(state)  # adaq 0.1 and 0.2 stored this, which leaves out the seconds.
    sound = mark == _mark(owner) and checksum in (_checksum(seconds, crc), crc)
    return (seconds, state) if sound else None


def _checksum(seconds: float, crc: int) -> int:
    return zlib.crc32(struct.pack("<d", seconds), crc)


def _mark(owner: str) -> bytes:
    return blake2b(owner.encode(), digest_size=16).digest()

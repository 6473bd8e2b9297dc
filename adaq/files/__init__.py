"""Writing a file whole or not at all, and telling how a text file is encoded."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def replacing(
    path: Path, draft: Path | None = None, *, durable: bool = False
) -> Iterator[IO[bytes]]:
    """Open a draft that takes the place of `path` once it is complete.

    A reader finds the old file or the new one, never half of either. A `durable` file also
    survives a power cut.
    """
    draft = draft or path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    if durable:
        # Some network file systems refuse this, and make the rename durable by themselves.
        with contextlib.suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def write_atomically(path: Path, content: bytes, mode: int | None = None) -> None:
    """Write a file whole or not at all, making its folder if need be. `mode` is for `chmod`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        if mode is not None:
            os.fchmod(file.fileno(), mode)
        file.write(content)


def wide_encoding(data: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that a file is in, or None if it is in neither.

    Without a byte-order mark, UTF-16 shows by the zero byte beside each ASCII character.

    >>> wide_encoding("seed".encode("utf-16-be")), wide_encoding(b"seed")
    ('utf-16-be', None)
    """
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    start = data[:400]
    if start.count(0) <= len(start) // 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"

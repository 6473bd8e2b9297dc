"""Writing a file whole or not at all, and decoding the text files that users provide."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import webencodings

from adaq.errors import InputError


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


def decode_text(data: bytes, name: str) -> str:
    """Decode UTF-8, or UTF-16 with a byte-order mark. `name` is the file's name in errors.

    >>> decode_text("seed".encode("utf-16"), "curves.csv")
    'seed'
    """
    try:
        text: str = webencodings.decode(data, "utf-8", errors="strict")[0]
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name} is not UTF-8 text (line {line}). It may use another encoding, such as "
            "Windows-1252 or Shift-JIS. Save it as UTF-8."
        ) from None
    # UTF-32 and unmarked UTF-16 can decode without an error, but leave NUL characters.
    if "\0" in text:
        raise InputError(
            f"{name} is not UTF-8 text: it contains NUL bytes. It may be a binary file, UTF-32, "
            "or UTF-16 without a byte-order mark. Save it as UTF-8."
        )
    return text

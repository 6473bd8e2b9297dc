"""Checksums embedded in a file, where other readers of its format ignore them.

A file and its checksum are thus written, copied and moved as one. A file without a checksum is
accepted, since earlier releases wrote none. So damage to the checksum alone may pass unseen.
"""

import re
import zlib

_MARK = b"adaq-crc32:"
BLANK = _MARK + b"00000000"
"""Put this in a binary file, after any text of the user's. `seal` fills in the digits."""
DAMAGED = "it is damaged: its checksum does not match"

_AS_SPACE = bytes.maketrans(b"01", b" \t")
_JSON_SEAL = re.compile(rb"\n[ \t]{32}\n")


def _digits(data: bytes) -> tuple[int, bytes] | None:
    """Return the checksum's offset and its correct value: the CRC of all other bytes."""
    if (at := data.rfind(_MARK)) < 0:
        return None
    view = memoryview(data)
    crc = zlib.crc32(view[at + len(BLANK) :], zlib.crc32(view[:at]))
    return at + len(_MARK), b"%08x" % crc


def seal(data: bytes) -> bytes:
    """Fill in the checksum of a file that holds `BLANK`.

    >>> verify(sealed := seal(b"rows" + BLANK))
    >>> verify(sealed.replace(b"rows", b"rowz"))
    Traceback (most recent call last):
    ValueError: it is damaged: its checksum does not match
    """
    found, view = _digits(data), memoryview(data)
    assert found is not None
    at, digits = found
    return b"".join([view[:at], digits, view[at + len(digits) :]])


def verify(data: bytes) -> None:
    """Raise ValueError if a sealed file has changed."""
    if (found := _digits(data)) and not data.startswith(found[1], found[0]):
        raise ValueError(DAMAGED)


def seal_json(text: bytes) -> bytes:
    """Add a last line, with the CRC's bits as spaces and tabs. JSON has no other place for it."""
    return b"%s\n%s\n" % (text, f"{zlib.crc32(text):032b}".encode().translate(_AS_SPACE))


def verify_json(data: bytes) -> None:
    """Raise ValueError if sealed JSON has changed in more than its line ends."""
    data = data.replace(b"\r\n", b"\n")
    if _JSON_SEAL.fullmatch(data[-34:]) and data != seal_json(data[:-34]):
        raise ValueError(DAMAGED)

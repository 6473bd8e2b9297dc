"""The results folder. docs/reference/formats.md describes its format."""

from sweeps.store.folder import Folder
from sweeps.store.layout import FORMAT
from sweeps.store.loading import load
from sweeps.store.records import Failure, StoredConfig
from sweeps.store.tables import BYTES_PER_ROW
from sweeps.store.writer import Writer

__all__ = [
    "BYTES_PER_ROW",
    "FORMAT",
    "Failure",
    "Folder",
    "StoredConfig",
    "Writer",
    "load",
]

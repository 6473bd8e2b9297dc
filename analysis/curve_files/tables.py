"""From a file's bytes to a table of cells or an array, within the limits on size."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import ArrayLike, NDArray

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.curve_files import text
from analysis.curve_files.columns import Wanted

LIMITS = {"bytes": 2_000_000_000, "rows": 30_000_000, "values": 30_000_000, "columns": 200_000}
SAMPLE_ROWS = 200_000  # enough to see what kind of values a column holds

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x80": "a pickle",
    b"{": "JSON",
    b"[{": "JSON",
}


@dataclass(frozen=True)
class Table:
    """Arrow columns under their names. `rows` numbers the rows as a spreadsheet would."""

    names: list[str]
    columns: list[Any]
    rows: pd.Index
    delimiter: str | None
    has_header: bool = True

    def cells(self, *positions: int) -> pd.Series:
        """Return these columns, one after another, as numbers or else as text."""
        columns = [self.columns[i] for i in positions]
        kind = columns[0].type
        if any(column.type != kind for column in columns):
            kind = pa.float64() if all(_is_number(c.type) for c in columns) else pa.string()
        chunks = [chunk for column in columns for chunk in column.cast(kind, safe=False).chunks]
        rows = self.rows if len(columns) == 1 else np.tile(self.rows, len(columns))
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks, kind)), rows)

    def only(self, keep: NDArray[np.bool_]) -> "Table":
        """Return the rows that are marked."""
        if keep.all():
            return self
        mask = pa.array(keep)
        return replace(self, columns=[c.filter(mask) for c in self.columns], rows=self.rows[keep])

    def texts(self, places: NDArray[np.intp]) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Go through the rows at these places in a table of text."""
        mask = pa.array(np.bincount(places, minlength=len(self.rows)) > 0)
        cells = zip(*(column.filter(mask).to_pylist() for column in self.columns), strict=True)
        return zip(places, cells, strict=True)

    def where(self, cells: Sequence[tuple[int, str]]) -> NDArray[np.bool_]:
        """Mark the rows that hold each of these texts in its column."""
        rows = np.arange(len(self.rows))
        for position, cell in cells:
            column = self.columns[position]
            if len(rows):
                some = column.take(rows) if len(rows) < len(column) else column
                rows = rows[np.asarray(pc.equal(some, cell))]
        return np.bincount(rows, minlength=len(self.rows)) > 0


def read_table(path: Path, wanted: Wanted, notes: list[str]) -> Table | Floats:
    """Read a file by what its bytes say it is, whatever it is called."""
    try:
        check_size(bytes=path.stat().st_size)
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(LIMITS["bytes"] + 1)
            check_size(bytes=len(data))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(b"PAR1"):
        return _read_parquet(data)
    if data.startswith(b"\x93NUMPY"):
        return _read_array(data)
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"this is {kind}. Save the curves as CSV, Parquet or .npy")
    data = text.as_utf8(data, notes)
    check_size(rows=data.count(b"\n") - 1)
    header = text.find_header(data, wanted)
    check_size(columns=header.width)
    return _text_table(text.split_cells(data, header), header, notes)


def of_seeds(curves: Floats) -> Table:
    """Turn an array of seeds by episodes into a table with a column for each seed."""
    check_size(columns=len(curves))
    names = [str(seed + 1) for seed in range(len(curves))]
    columns = [pa.chunked_array([curve]) for curve in curves]
    return Table(names, columns, pd.RangeIndex(1, curves.shape[1] + 1), None)


def check_size(**counts: int) -> None:
    """Refuse what would not fit in a laptop's memory."""
    for what, count in counts.items():
        if count > LIMITS[what]:
            raise InputError(
                f"a curve file may hold {LIMITS[what]:,} {what}, and this one has more. Keep the "
                "cumulative regret at fewer episodes: a few hundred for each seed are enough"
            )


def note_skipped(rows: ArrayLike, why: str, notes: list[str]) -> None:
    """Add a sentence that names the rows left out, if there are any."""
    numbers = np.unique(rows)
    if len(numbers):
        more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
        listed = ", ".join(map(str, numbers[:5]))
        notes.append(f"Skipped row{'s' * (len(numbers) > 1)} {listed}{more}: {why}.")


def _read_array(data: bytes) -> Floats:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, and passes on any error.
        raise InputError(
            f"the .npy file is damaged, or holds Python objects, which are never loaded ({error})"
        ) from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            "an array must hold numbers, with a row for each seed and a column for each episode, "
            f"got {array.dtype} in the shape {array.shape}"
        )
    check_size(values=array.size)
    if np.isinf(values := np.asarray(array, float)).any():
        raise InputError(f"the array is infinite at {np.argwhere(np.isinf(values))[0].tolist()}")
    return np.atleast_2d(values)


def _read_parquet(data: bytes) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        check_size(rows=rows, columns=width, bytes=4 * rows * width)
        # Without pandas' metadata an index of seed and episode comes back as plain columns.
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        plain = [
            (re.sub(r"^__index_level_0__$", "", field.name.strip()), column)
            for field, column in zip(stored.schema, stored.columns, strict=True)
            if not pa.types.is_nested(field.type)
        ]
        columns = [c if _is_number(c.type) else _as_text(c) for _, c in plain]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({error})") from None
    return Table([name for name, _ in plain], columns, pd.RangeIndex(1, len(stored) + 1), None)


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64()))


def _as_text(column: Any) -> Any:
    try:
        column = column.cast(pa.string())
    except pa.ArrowException:  # raw bytes, or a type that Arrow does not spell
        column = pa.chunked_array([[str(cell) for cell in column.to_pylist()]], pa.string())
    return pc.utf8_trim_whitespace(column.fill_null(""))


def _text_table(columns: list[Any], header: text.Header, notes: list[str]) -> Table:
    for i, column in enumerate(columns):
        columns[i] = pc.utf8_trim_whitespace(column)
    names = header.names or [str(i + 1) for i in range(header.width)]
    if not header.names:
        notes.append(f"Found no header, so row {header.first_row} was read as data.")
    rows = pd.RangeIndex(header.first_row, header.first_row + len(columns[0]))
    table = Table(names, columns, rows, header.delimiter, header.names is not None)
    # Neither a spreadsheet's #N/A nor a run called #2 is a comment.
    comments = np.array(pc.starts_with(columns[0], "#"))
    comments[comments] = table.cells(0)[comments].str.match(r"#(?:$|[ #]|[A-Za-z][a-z])")
    note_skipped(rows[comments], "a comment", notes)
    beyond = ~table.where([(i, "") for i in range(len(names), len(columns))]) & ~comments
    if beyond.any():
        raise InputError(
            f"row {rows[beyond][0]} has more cells than the header has names. If a number holds "
            "the delimiter, as in 1,234 or 0,5, put it in quotes or save the file with semicolons"
        )
    while len(names) > 1 and not names[-1] and table.where([(len(names) - 1, "")]).all():
        names.pop()  # a margin
    blank = table.where([(i, "") for i in range(len(names))])
    return replace(table, columns=columns[: len(names)]).only(~blank & ~comments)

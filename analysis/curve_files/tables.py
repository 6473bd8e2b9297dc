"""Load a CSV, Parquet or .npy file as a table of cells, within the size limits."""

import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from adaq.errors import InputError
from adaq.files import decode_text
from analysis.curve_files.names import Options, key
from analysis.curve_files.text import COMMENT, find_header, split_cells
from analysis.curve_files.totals import rows_are_curves

LIMITS = {"bytes": 2_000_000_000, "rows": 30_000_000, "values": 30_000_000, "columns": 200_000}
_TOTALS = {"total", "totals", "subtotal", "grandtotal", "sum"}
_SUMMARIES = _TOTALS | {"mean", "average", "avg", "median", "std", "sd", "se", "min", "max", "all"}


class Table(NamedTuple):
    """Named Arrow columns. `rows` holds the row numbers that a spreadsheet would show."""

    names: list[str]
    columns: list[Any]
    rows: pd.Index
    delimiter: str | None = None

    def cells(self, *positions: int) -> pd.Series:
        """Return these columns end to end, indexed by row number."""
        columns = [self.columns[i] for i in positions]
        if len({column.type for column in columns}) > 1:
            columns = [column.cast(pa.string()) for column in columns]
        joined = pa.chunked_array([c for column in columns for c in column.chunks], columns[0].type)
        rows = self.rows if len(columns) == 1 else np.tile(self.rows, len(columns))
        return pd.Series(pd.arrays.ArrowExtensionArray(joined), rows)


def read_table(path: Path, options: Options) -> Table:
    """Read a file. Its first bytes determine the format, whatever its extension is."""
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
        return _read_array(data, options.across)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x80", b"{", b"[{")):
        raise InputError("this is a workbook, an archive, a pickle or JSON. Save the curves as CSV")
    text = decode_text(data, "the file").rstrip("\x1a")
    for invisible in "\ufeff\u200b\u200e\u200f\u2060":
        text = text.replace(invisible, "")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    # Commas and spaces are tried last and lose ties, because numbers can contain them.
    head = text[: text.find("\n", text.find("\n", 10**6) + 1 or len(text)) + 1 or None]
    header = max((find_header(head, mark, options) for mark in "\t;|, "), key=lambda h: h.score)
    check_size(rows=text.count("\n") - 1, columns=len(header.names))
    columns = split_cells(text, header)
    rows = pd.RangeIndex(header.first_row, header.first_row + len(columns[0]))
    return Table(header.names, columns, rows, header.delimiter)


def data_rows(table: Table, numeric: list[int], seed: int | None, notes: list[str]) -> Table:
    """Drop blank rows, comments, repeated headers and totals. `numeric` columns hold numbers."""
    skip, header = np.zeros(len(table.rows), bool), list(map(key, table.names))
    if table.delimiter:
        # To keep large files fast, only rows that look unusual are inspected one by one.
        first = table.columns[numeric[0]]
        unusual = ~np.array(pc.match_substring_regex(first, r"^-?[\d.,]+([eE].\d+)?$"))
        unusual |= np.array(pc.starts_with(table.columns[0], "#"))
        unusual |= np.array(pc.equal(first, table.names[numeric[0]]))
        unusual[-3:] = True
        cells = zip(*(c.filter(pa.array(unusual)).to_pylist() for c in table.columns), strict=True)
        for i, row in zip(np.flatnonzero(unusual).tolist(), cells, strict=True):
            keys, filled = list(map(key, row)), list(filter(None, row))
            if keys != header and set(keys) == set(header) and not header[-1].isdecimal():
                raise InputError(f"row {table.rows[i]} repeats the header in another order")
            words = not any(re.search(r"\d", row[j]) for j in numeric) or COMMENT.match(row[0])
            remark = len(filled) == 1 < len(row) and " " in filled[0]
            total = keys[numeric[0]] in _SUMMARIES or next(filter(None, keys), "") in _TOTALS
            skip[i] = bool(list(row) == table.names or words or remark or total)
    if seed is not None:
        seeds = table.cells(seed)
        skip |= seeds.isin([s for s in seeds.unique() if key(str(s)) in _SUMMARIES]).to_numpy()
    if skip.all():
        raise InputError("the file has no rows of numbers")
    if not skip.any():
        return table
    note_skipped(table.rows[skip], "blank, a heading, a comment or a summary", notes)
    columns = [c.filter(pa.array(~skip)) for c in table.columns]
    return table._replace(columns=columns, rows=table.rows[~skip])


def note_skipped(rows: Any, reason: str, notes: list[str]) -> None:
    """Add a note that lists the skipped rows, if there are any."""
    if len(rows):
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        notes.append(f"Skipped row {', '.join(map(str, rows[:5]))}{more}: {reason}.")


def check_size(**counts: int) -> None:
    """Refuse a file that would not fit in a laptop's memory."""
    for what, count in counts.items():
        if count > LIMITS[what]:
            raise InputError(
                f"a curve file may hold {LIMITS[what]:,} {what}, and this one has more. Save the "
                "cumulative regret at fewer episodes: a few hundred for each seed are enough"
            )


def _read_array(data: bytes, across: bool | None) -> Table:
    """Read an array as a table with a column of episodes and a column for each seed."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, and can raise any error.
        raise InputError(f"the .npy file is damaged or holds Python objects ({error})") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(f"expected a 1-D or 2-D array of numbers, got {array.dtype} {array.shape}")
    check_size(values=array.size)
    values = np.atleast_2d(array).astype(float)
    curves = values if (rows_are_curves(values) if across is None else across) else values.T
    check_size(columns=len(curves))
    rows = pd.RangeIndex(1, curves.shape[1] + 1)
    columns = [pa.chunked_array([column]) for column in (rows.to_numpy(), *curves)]
    return Table(["episode", *(f"seed_{i}" for i in range(len(curves)))], columns, rows)


def _read_parquet(data: bytes) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        check_size(rows=rows, columns=width, bytes=4 * rows * width)
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        kept = [i for i, field in enumerate(stored.schema) if not pa.types.is_nested(field.type)]
        names = [stored.field(i).name.strip().replace("__index_level_0__", "") for i in kept]
        columns = [_number_or_text(stored.column(i)) for i in kept]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged or unsupported ({error})") from None
    return Table(names, columns, pd.RangeIndex(1, len(stored) + 1))


def _number_or_text(column: Any) -> Any:
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))

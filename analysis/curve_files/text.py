"""Delimited text: its encoding, its delimiter, its header and its cells."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice
from statistics import multimode
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from adaq.errors import InputError
from adaq.files import decode_text
from analysis.curve_files.columns import Wanted, header_score, numbered

_HEAD_ROWS = 200
_DELIMITERS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Header:
    """One reading of the top of a file. `names` is None if the file starts with its data."""

    delimiter: str
    score: tuple[bool, int, int, bool]
    names: list[str] | None
    offset: int  # of the first byte below the header
    first_row: int
    width: int  # of most rows below it


def as_utf8(data: bytes, notes: list[str]) -> bytes:
    """Return the text in UTF-8, with plain line ends and without invisible characters."""
    if b"\x00" in data or not data.isascii():
        data = decode_text(data, "the file").encode()
    data = data.rstrip(b"\x1a")
    if b"\r" in data:
        data = re.sub(rb"\r\r+", b"\r", data).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data or data.isspace():
        raise InputError("the file is empty")
    return data


def find_header(data: bytes, wanted: Wanted) -> Header:
    """Try each delimiter on the top of the file, and keep the one that reads best."""
    end = data.find(b"\n", data.find(b"\n", 1_000_000) + 1 or len(data))
    head = (data if end < 0 else data[:end]).decode()
    return max((_header(head, mark, wanted) for mark in _DELIMITERS), key=lambda h: h.score)


def split_cells(data: bytes, header: Header) -> list[Any]:
    """Return the text below the header as Arrow columns. Short rows are filled with blanks."""
    mark, width = header.delimiter, header.width
    # The blank line at the end is swallowed if a quotation mark is left open.
    body = b"".join([memoryview(data)[header.offset :], b"\n" * (2 - data.endswith(b"\n"))])
    if mark == " ":
        body = re.sub(b"  +", b" ", body.replace(b"\t", b" ")).lstrip(b" ")
        body = body.replace(b"\n ", b"\n").replace(b" \n", b"\n")
    elif b'"' in body and b' "' in body:
        body = re.sub(rb'(^|[%b\n]) +"' % mark.encode(), rb'\1"', body)
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(i) for i in range(width)]
    block = min(max(2**22, 2**14 * width), 2**30)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
            pyarrow.csv.ParseOptions(
                delimiter=mark,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        count = len(table) + len(ragged)
        closed = count - 1 not in ragged and not table.column(width - 1)[-1].as_py()
        rows = list(csv.reader(ragged.values(), delimiter=mark))
    except (pa.ArrowInvalid, csv.Error):
        closed = False
    if not closed:
        raise InputError("a quotation mark is opened and never closed")
    if not ragged:
        return list(table[:-1].columns)
    # One more column holds whatever lies beyond the others.
    rows = [[*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in rows]
    places = np.concatenate([np.delete(np.arange(count), list(ragged)), list(ragged)])
    order = pa.array(np.argsort(places, kind="stable"))
    whole = [*(column.chunks for column in table.columns), [pa.repeat("", len(table))]]
    return [
        pa.chunked_array([*chunks, pa.array(cells, pa.string())]).take(order)
        for chunks, cells in zip(whole, zip(*rows, strict=True), strict=True)
    ]


def _header(head: str, delimiter: str, wanted: Wanted) -> Header:
    """Find the header as it would be with this delimiter, and say how well that reads."""
    stream = io.StringIO(head)
    lines = iter(stream.readline, "")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("#").strip() for line in lines)
    rows: list[list[str]] = []
    ends = [0]
    try:
        for row in islice(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True), _HEAD_ROWS
        ):
            rows.append([" ".join(cell.split()) for cell in row])
            ends.append(stream.tell())
    except csv.Error:
        pass  # an endless field: the rows before it are enough to find the header

    numeric = [
        sum(bool(re.match(r"[-+−]?[.,]?\d", cell)) for cell in row[:99]) >= 2 for row in rows
    ]
    scores = [header_score(row[:999], wanted) for row in rows]
    if max(scores, default=0) >= 2:
        # A title may name the columns too. The header is the last of the best rows above the data.
        best = scores.index(max(scores))
        data = next((i for i in range(best + 1, len(rows)) if numeric[i]), len(rows))
        header = max(i for i in range(best, data) if scores[i] == scores[best])
    elif any(numeric):
        data = numeric.index(True)
        above = [i for i in range(data) if any(rows[i]) and len(rows[i]) >= len(rows[data])]
        header = max(above, key=lambda i: (scores[i], sum(map(bool, rows[i])), i), default=-1)
        titled = header < 0 or sum(map(bool, rows[header])) < 2 < len(rows[data])
        if titled and _is_header(rows[data], wanted):
            header, data = data, data + 1
    else:
        data = min(1, len(rows))
        header = 0 if rows and any(rows[0]) else -1
    names = rows[header] if header >= 0 else None
    start = header + 1 if names else data
    widths = [len(row) for row, numbers in zip(rows[data:], numeric[data:], strict=True) if numbers]
    width = max(len(names or ()), *multimode(widths), 1) if names else max(widths, default=1)
    fitting = widths.count(len(names)) + 1 if names else widths.count(width)
    score = (any(numeric), max(scores, default=0), fitting, bool(names))
    return Header(delimiter, score, names, len(head[: ends[start]].encode()), start + 1, width)


def _is_header(row: list[str], wanted: Wanted) -> bool:
    """Tell whether a first row of numbers names the columns, as `0,1,2` or `seed,10,20` does."""
    words = [cell for cell in row[:9] if not re.search(r"\d", cell)]
    if header_score(words, wanted) and not (wanted.episode or "").isdecimal():
        return True
    numbers = list(numbered(row)[1].values())
    if len(numbers) < max(2, sum(bool(re.match(r"[-.\d]", cell)) for cell in row)):
        return False
    default = numbers == list(range(len(numbers)))  # as pandas makes up
    if wanted.regret:  # Columns are counted from 1, so only a header has one called 0.
        return default and (not row[0] or "0" in (wanted.seed, wanted.episode, *wanted.regret))
    rising = numbers == sorted(set(numbers))
    return default or (rising and (bool(wanted.across) or not row[0][:1].isdigit()))

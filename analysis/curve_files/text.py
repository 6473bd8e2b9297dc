"""Split delimited text into a header and columns of cells."""

import csv
import io
import re
from contextlib import suppress
from itertools import islice
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from adaq.errors import InputError
from analysis.curve_files.names import EPISODE, LABEL, MEASURE, SEED, Options, is_named, key

COMMENT = re.compile(r"#($|[ #]|[A-Za-z][a-z])")  # but not #N/A, or a run called #2
_NUMBER = re.compile(r"[-+−'=\"(.,]*\d([\d.,'’_ ]*\d)?\.?([eE][-+−]?\d+)?[\")]?")


class Header(NamedTuple):
    """How the top of a file reads with one delimiter. The highest score wins."""

    score: tuple[int, ...]
    delimiter: str
    names: list[str]
    offset: int  # where the data starts in the text
    first_row: int


def find_header(head: str, delimiter: str, options: Options) -> Header:
    """Find the header in the first lines. Columns without one are named 1, 2, 3 and so on."""
    stream = io.StringIO(head)
    lines = (line.replace("\t", " ").strip("# \n") if delimiter == " " else line for line in stream)
    rows, ends = list[list[str]](), [0]
    with suppress(csv.Error):  # `split_cells` reports an unclosed quotation mark.
        for row in islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 200):
            rows.append([" ".join(cell.split()) for cell in row])
            ends.append(stream.tell())
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row[:30]) for row in rows]
    filled = [any(row[:1]) + sum(map(bool, row[1:])) + (row[:1] == [""]) for row in rows]
    if not any(numbers):
        return Header((-1,), delimiter, ["1"], 0, 1)
    # A title fills fewer cells than the data. Of the other rows, down to the first row of numbers,
    # the header is the one with the most recognised names.
    width = mode(count for count, has_numbers in zip(filled, numbers, strict=True) if has_numbers)
    full = [
        i
        for i, count in enumerate(filled)
        if any(rows[i]) and count >= max(width - 1, min(width, 2))
    ]
    data = next((i for i in full if numbers[i] >= min(width, 2)), full[-1])
    given = [name for names in options.columns.values() for name in names]
    usual = (
        *SEED,
        *EPISODE,
        LABEL,
        f"(cum.*)?{MEASURE}",
        *(key(n) for n in given if not n.isdecimal()),
    )
    known = {i: sum(is_named(cell, *usual) for cell in rows[i][:30]) for i in full if i <= data}
    top = max(known, key=lambda i: (known[i], filled[i]))
    score = (known[top] * (filled[top] == width), numbers[data] > 1, known[top])
    named = known[top] and not any(map(str.isdecimal, options.columns["episode"]))
    if top == data and not named and not _numbers_are_names(rows[top], given, options.across):
        names = [str(i + 1) for i in range(max(map(len, rows[top:])))]
        return Header(score, delimiter, names, ends[top], top + 1)
    # If the rows end in a delimiter, give the header the same empty cells.
    extra = rows[data][len(rows[top]) :]
    return Header(
        score, delimiter, rows[top] + ([] if any(extra) else extra), ends[top + 1], top + 2
    )


def _numbers_are_names(row: list[str], given: list[str], across: bool | None) -> bool:
    """Tell whether a first row of numbers, such as `,0,1,2` or `10,100,1000`, is the header."""
    cells = list(filter(None, row if row[0].isdecimal() else row[1:]))
    numbers = [float(cell) for cell in cells if cell.isdecimal()]
    if not 0 < len(numbers) == len(cells) or numbers != sorted(set(numbers)):
        return False
    default = numbers == list(range(len(cells)))  # pandas' default header
    if any(map(str.isdecimal, given)) and not across:  # Columns count from 1, so "0" is a name.
        return default and (not row[0] or "0" in given)
    return default or not row[0][:1].isdigit() or bool(across)


def split_cells(text: str, header: Header) -> list[Any]:
    """Return the data as Arrow columns of text. Short rows are padded with empty cells."""
    mark, width = header.delimiter, len(header.names)
    # An unclosed quotation mark would swallow the blank line that is added here.
    body = text[header.offset :].encode() + b"\n" * (2 - text.endswith("\n"))
    if mark == " ":
        body = re.sub(b"  +", b" ", body.replace(b"\t", b" ")).lstrip(b" ")
        body = body.replace(b"\n ", b"\n").replace(b" \n", b"\n")
    elif b'"' in body and b' "' in body:
        body = re.sub(rb'(^|[%b\n]) +"' % mark.encode(), rb'\1"', body)
    ragged: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = next(csv.reader([row.text[:99_999]], delimiter=mark))
        return "skip"

    names = [str(i) for i in range(width)]
    block = min(max(2**22, 2**14 * width), 2**30)
    reading = ReadOptions(column_names=names, use_threads=False, block_size=block)
    parsing = ParseOptions(delimiter=mark, newlines_in_values=True, ignore_empty_lines=False)
    parsing.invalid_row_handler = set_aside
    as_text = ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    table = None
    with suppress(pa.ArrowInvalid):
        table = read_csv(pa.BufferReader(body), reading, parsing, as_text)
    if not table or len(table) + len(ragged) - 1 in ragged or table[width - 1][-1].as_py():
        raise InputError("a quotation mark is opened and never closed")
    for place, row in ragged.items():
        if any(map(str.strip, row[width:])) and not COMMENT.match(row[0]):
            raise InputError(
                f"row {header.first_row + place} has more cells than the header. Put numbers that "
                "contain commas in quotes, or separate the cells with semicolons"
            )
    if ragged:
        padded = zip(*((row + [""] * width)[:width] for row in ragged.values()), strict=True)
        table = pa.concat_tables([table, pa.table(list(map(list, padded)), names)])
        places = np.concatenate([np.delete(np.arange(len(table)), list(ragged)), list(ragged)])
        table = table.take(np.argsort(places, kind="stable"))
    return [pc.utf8_trim_whitespace(column) for column in table[:-1].columns]

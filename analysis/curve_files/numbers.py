"""Numbers as people and spreadsheets spell them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from adaq.engine.jit import Floats
from adaq.errors import InputError

Decimal = Literal["point", "comma"]

_MISSING = ["", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "-nan"]
_MISSING += ["<na>", "null", "none", "missing", "\\n"]
_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


class Column(NamedTuple):
    """The cells of the named columns, one column after another, indexed by their rows."""

    cells: pd.Series
    names: Sequence[str]
    whole: bool = False

    def read(self, decimal: Decimal) -> Floats:
        """Return the values, with NaN for a missing one and infinity for a faulty one."""
        values = parse(self.cells, decimal)
        if not self.whole:
            return values
        faulty = (values < 0) | (values > 2**62) | (np.floor(values) < values)
        return np.where(faulty, np.inf, values)

    def place(self, i: int) -> tuple[int, str, str]:
        """Return a cell's row, its column's name and its text."""
        name = self.names[i * len(self.names) // len(self.cells)]
        return self.cells.index[i], name, str(self.cells.iloc[i])[:60]


def read_numbers(
    columns: Sequence[Column], given: Decimal | None, delimiter: str | None
) -> list[Floats]:
    """Read each column with the user's decimal mark, else the one that the file points to."""
    texts = (c.cells for c in columns if not pd.api.types.is_numeric_dtype(c.cells))
    commas = delimiter == ";" or any(t.str.contains(",", regex=False).any() for t in texts)
    if not given and not commas:
        values = [column.read("point") for column in columns]
        if not any(np.isinf(numbers).any() for numbers in values):
            return values
    readings = [_readings(column, [given] if given else list(_MARKS)) for column in columns]
    likely = next((mark for marks in readings if len(marks) == 1 for mark in marks), None)
    if likely:
        return [marks.get(likely, next(iter(marks.values()))) for marks in readings]
    for column, (point, comma) in zip(columns, (marks.values() for marks in readings), strict=True):
        for i in np.flatnonzero((point != comma) & ~np.isnan(point))[:1]:
            row, name, cell = column.place(i)
            raise InputError(
                f"row {row}: {cell!r} in column {name!r} could be {point[i]:g} or {comma[i]:g}. "
                "Say which mark is the decimal one: --decimal point or --decimal comma"
            )
    return [marks["point"] for marks in readings]


def _readings(column: Column, marks: Sequence[Decimal]) -> dict[Decimal, Floats]:
    """Return the column's values under each mark that can read it all. Refuse it if none can."""
    tried = {mark: column.read(mark) for mark in marks}
    if readings := {mark: values for mark, values in tried.items() if not np.isinf(values).any()}:
        return readings
    best = min(marks, key=lambda mark: np.isinf(tried[mark]).sum())
    row, name, cell = column.place(int(np.isinf(tried[best]).argmax()))
    rule = "whole numbers from 0 up" if column.whole else "finite numbers"
    written = f" (written with a decimal {best})" if "," in cell or "." in cell else ""
    raise InputError(f"row {row}: column {name!r} must hold {rule}{written}, got {cell!r}")


def parse_either(cells: pd.Series) -> Floats:
    """Parse with a decimal point, or else a comma. This is for a first look at the values."""
    values = parse(cells, "point")
    return np.fmin(values, parse(cells, "comma")) if np.isinf(values).any() else values


def parse(cells: pd.Series, decimal: Decimal) -> Floats:
    """Return the cells' values: NaN for a missing one, and infinity for one that is no number."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    mark, separator = _MARKS[decimal]
    if decimal == "point":
        with suppress(pa.ArrowInvalid):
            return _cast(cells)
    plain = cells.str.fullmatch(rf"-?[0-9]+([{mark}][0-9]+)?").to_numpy(bool)
    values = np.empty(len(cells))
    values[plain] = _cast(cells[plain].str.replace(",", ".") if mark == "," else cells[plain])
    text = tidy(cells[~plain])
    grouped = rf"[1-9][0-9]{{0,2}}([{separator} ][0-9]{{3}})+"
    if decimal == "point":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    number = rf"[-+]?(([0-9]+|{grouped})([{mark}][0-9]*)?|[{mark}][0-9]+)(e[-+]?[0-9]+)?"
    valid = text.where(text.str.fullmatch(number), "inf").mask(text == "", "nan")
    values[~plain] = _cast(
        valid.str.replace(f"[ {separator}]", "", regex=True).str.replace(",", ".")
    )
    return values


def tidy(cells: pd.Series) -> pd.Series:
    """Undo the typography around numbers, and make every missing value the empty text."""
    if cells.empty:  # pandas 2 cannot normalize an empty column of Arrow text.
        return cells
    text = (
        cells.str.normalize("NFKC")
        .str.lower()
        .str.replace(r"^=\"(.*)\"$", r"\1", regex=True)
        .str.strip(" '")
        .str.replace("^[−–]([0-9.,])", r"-\1", regex=True)
        .str.replace("e−", "e-")
        .str.replace("^([0-9][0-9.,]*)-$", r"-\1", regex=True)
        .str.replace(r"^\(([0-9][^()]*)\)$", r"-\1", regex=True)
        .str.replace("['’_]", " ", regex=True)
    )
    return text.mask(text.isin(_MISSING), "")


def _cast(cells: pd.Series) -> Floats:
    text = pa.array(cells)
    text[:999].cast(pa.float64())  # Fail early: after a fault, a cast slowly goes on to the end.
    return np.asarray(text.cast(pa.float64()))

"""Numbers as people and spreadsheets spell them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from adaq.errors import InputError
from analysis.fitting.intervals import Floats

Decimal = Literal["point", "comma"]

_MISSING = ["", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "-nan"]
_MISSING += ["<na>", "null", "none", "missing", "\\n"]
_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


class Numbers:
    """The cells of some columns, one column after another, under either decimal mark."""

    def __init__(self, cells: pd.Series, names: Sequence[str], *, whole: bool = False) -> None:
        self.cells, self.names, self.whole = cells, names, whole
        self._parsed: dict[Decimal, Floats] = {}

    def reads(self, decimal: Decimal) -> bool:
        """Tell whether this mark can read every cell. The first cells mostly show if it cannot."""
        return not (
            self._faults(parse(self.cells.iloc[:999], decimal)).any()
            or self._faults(self._under(decimal)).any()
        )

    def values(self, given: Decimal | None, likely: Decimal | None) -> Floats:
        """Read with the user's mark, else the likely one, else the only one. Missing is NaN."""
        marks: Sequence[Decimal] = [given] if given else list(_MARKS)
        if likely and not given and self.reads(likely):
            return self._under(likely)
        readings = [self._under(mark) for mark in marks if self.reads(mark)]
        if not readings:
            raise self._unreadable(min(marks, key=lambda d: self._faults(self._under(d)).sum()))
        point, comma = readings[0], readings[-1]
        for i in np.flatnonzero((point != comma) & ~np.isnan(point))[:1]:
            row, name, cell = self._place(i)
            raise InputError(
                f"row {row}: {cell!r} in column {name!r} could be {point[i]:g} or {comma[i]:g}. "
                "Say which mark is the decimal one: --decimal point or --decimal comma"
            )
        return point

    def _under(self, decimal: Decimal) -> Floats:
        if decimal not in self._parsed:
            self._parsed[decimal] = parse(self.cells, decimal)
        return self._parsed[decimal]

    def _faults(self, values: Floats) -> NDArray[np.bool_]:
        if self.whole:
            return np.asarray((values < 0) | (values > 2**62) | (np.floor(values) < values))
        return np.isinf(values)

    def _place(self, i: int) -> tuple[int, str, str]:
        name = self.names[i * len(self.names) // len(self.cells)]
        return self.cells.index[i], name, str(self.cells.iloc[i])[:60]

    def _unreadable(self, decimal: Decimal) -> InputError:
        row, name, cell = self._place(int(self._faults(self._under(decimal)).argmax()))
        rule = "whole numbers from 0 up" if self.whole else "finite numbers"
        mark = f" (written with a decimal {decimal})" if "," in cell or "." in cell else ""
        return InputError(f"row {row}: column {name!r} must hold {rule}{mark}, got {cell!r}")


def likely_mark(columns: Sequence[Numbers], delimiter: str | None) -> Decimal | None:
    """Return the decimal mark that a file's number columns point to, if they do."""
    texts = (c.cells for c in columns if not pd.api.types.is_numeric_dtype(c.cells))
    points = delimiter != ";" and not any(t.str.contains(",", regex=False).any() for t in texts)
    if points and all(column.reads("point") for column in columns):
        return "point"
    for column in columns:
        if len(marks := [mark for mark in _MARKS if column.reads(mark)]) == 1:
            return marks[0]
    return None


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
    text[:999].cast(pa.float64())  # A cast goes on to the end after a fault, and slowly.
    return np.asarray(text.cast(pa.float64()))

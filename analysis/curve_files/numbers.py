"""Parse numbers with a decimal point or comma, thousands separators and missing values."""

from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from adaq.engine.jit import Floats
from adaq.errors import InputError

Decimal = Literal["point", "comma"]

_MISSING = r"(-*|[—.?]|n[/.]?a\.?|#n/a|-?nan|<na>|null|none|missing|\\n)"
_MARKS: dict[Decimal, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def read_numbers(cells: pd.Series, marks: list[Decimal], whole: bool) -> dict[Decimal, Floats]:
    """Return the values under each decimal mark that can read every cell, or raise if none can."""
    tried = {mark: parse(cells, mark) for mark in marks}
    faults = {
        mark: (x < 0) | (x > 2**62) | (np.floor(x) < x) if whole else np.isinf(x)
        for mark, x in tried.items()
    }
    if readings := {mark: tried[mark] for mark in marks if not faults[mark].any()}:
        return readings
    i = int(min(faults.values(), key=np.count_nonzero).argmax())
    rule = "episodes must be whole numbers from 0" if whole else "values must be finite numbers"
    hint = ". If its column holds labels, name it with --group-column or --problem-column"
    raise InputError(f"row {cells.index[i]}: {rule}, got {str(cells.iloc[i])[:60]!r}{hint}")


def settle(
    cells: pd.Series, readings: dict[Decimal, Floats], other: dict[Decimal, Floats]
) -> Floats:
    """Choose among a column's readings. The marks that fit another column can decide it."""
    first, *rest = [x for mark, x in readings.items() if mark in other] or readings.values()
    for i in np.flatnonzero((first != rest[0]) & ~np.isnan(first))[:1] if rest else ():
        raise InputError(
            f"row {cells.index[i]}: {cells.iloc[i]!r} could be {first[i]:g} or {rest[0][i]:g}. "
            "Give the decimal mark with --decimal point or --decimal comma"
        )
    return first


def parse(cells: pd.Series, decimal: Decimal = "point") -> Floats:
    """Return the cells' values, with NaN for a missing value and infinity for other text."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float, na_value=np.nan)
    mark, separator = _MARKS[decimal]
    if decimal == "point":
        with suppress(pa.ArrowInvalid):
            return _cast(cells)
    plain = cells.str.fullmatch(rf"-?[0-9]+([{mark}][0-9]+)?").to_numpy(bool)
    values = np.empty(len(cells))
    values[plain] = _cast(cells[plain].str.replace(",", ".") if mark == "," else cells[plain])
    if plain.all():
        return values
    # Remove spreadsheet formatting, such as ="5", and (5) or 5- for a negative number.
    text = cells[~plain].str.normalize("NFKC").str.lower().str.strip(" '=\"")
    text = text.str.replace("[−–]", "-", regex=True).str.replace("['’_]", " ", regex=True)
    text = text.str.replace(r"^\(([0-9].*)\)$|^([0-9][0-9.,]*)-$", r"-\1\2", regex=True)
    grouped = rf"[1-9][0-9]{{0,2}}([{separator} ][0-9]{{3}})+"
    if decimal == "point":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # Indian grouping, as in 12,34,567
    number = rf"[-+]?(([0-9]+|{grouped})([{mark}][0-9]*)?|[{mark}][0-9]+)(e[-+]?[0-9]+)?"
    text = text.where(text.str.fullmatch(number), "inf").mask(text.str.fullmatch(_MISSING), "nan")
    text = text.str.replace(f"[ {separator}]", "", regex=True)
    values[~plain] = _cast(text.str.replace(",", "."))
    return values


def holds_words(cells: pd.Series) -> bool:
    """Tell whether a column starts with words, rather than numbers or missing values."""
    first = cells.head(5)
    return bool(np.isinf(parse(first)).all()) and all(str(cell)[0].isalpha() for cell in first)


def _cast(cells: pd.Series) -> Floats:
    text = pa.array(cells)
    text[:999].cast(pa.float64())  # Try a sample first, because a long cast is slow to fail.
    return np.asarray(text.cast(pa.float64()))

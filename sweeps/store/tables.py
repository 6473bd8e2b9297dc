"""The Parquet tables of format version 1. Every file of a table has the same columns."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from adaq.engine.loop import TALLY
from adaq.files import checksums
from sweeps.store.packing import MEASURES
from sweeps.store.records import SIDES

BYTES_PER_ROW = 32
"""About what a row of `curves` takes on disk."""

CURVES = pa.schema(
    [
        ("run_id", pa.string()),
        ("config", pa.string()),
        ("role", pa.string()),
        ("problem", pa.string()),
        ("agent", pa.string()),
        ("seed", pa.int64()),
        ("episodes", pa.int64()),
        *((name, pa.from_numpy_dtype(TALLY[name])) for name in MEASURES),
        ("problem_parameters", pa.string()),
        ("agent_parameters", pa.string()),
    ]
)
# Times differ from one run of a sweep to the next, so they stay out of `curves`.
RUNS = pa.schema(
    [
        *(CURVES.field(name) for name in ("run_id", "config", "role", "seed", "episodes")),
        ("episode", pa.int64()),
        ("seconds", pa.float64()),
    ]
)
RECORDED = pa.schema(
    [
        *(CURVES.field(name) for name in ("run_id", "config", "role", "seed")),
        ("function", pa.string()),
        ("version", pa.string()),
        ("attempt", pa.int64()),
        ("episode", pa.int64()),
        ("quantity", pa.string()),
        ("value", pa.float64()),
        ("note", pa.string()),
    ]
)
TEXT = list({field.name: None for field in (*CURVES, *RECORDED) if field.type == pa.string()})


class NewRows(NamedTuple):
    """Rows of one run that are not stored yet."""

    run_id: str
    config: str
    role: str
    seed: int
    rows: bytes
    seconds: float


def build(pieces: Sequence[NewRows], configs: Mapping[str, Mapping[str, Any]]) -> pa.Table:
    """Make a table of these rows, with the columns of `curves` and also `seconds`."""
    rows = np.frombuffer(b"".join(piece.rows for piece in pieces), TALLY)
    lengths = [len(piece.rows) // TALLY.itemsize for piece in pieces]

    def spread(values: Sequence[Any], kind: pa.DataType) -> pa.Array:
        if kind != pa.string():
            return pa.array(np.repeat(pa.array(values, kind).to_numpy(), lengths))
        coded = pa.array(values, kind).dictionary_encode()
        codes = np.repeat(coded.indices.to_numpy(), lengths)
        return pa.DictionaryArray.from_arrays(codes, coded.dictionary)

    shared = {key: _shared_columns(configs[key]) for key in {piece.config for piece in pieces}}
    columns = {}
    for field in [*CURVES, RUNS.field("seconds")]:
        name = field.name
        if name in MEASURES:
            values = np.ascontiguousarray(rows[name])
            columns[name] = pa.array(values, mask=np.isnan(values))
        elif name in NewRows._fields:
            columns[name] = spread([getattr(piece, name) for piece in pieces], field.type)
        else:
            columns[name] = spread([shared[piece.config][name] for piece in pieces], field.type)
    return pa.table(columns)


def last_rows(table: pa.Table) -> pa.Table:
    """Make the table `runs` from rows of `curves`, by keeping the last row of each run.

    Rows that were added together must be adjacent, in order of episode.
    """
    if "seconds" not in table.column_names:
        table = table.append_column("seconds", pa.nulls(len(table), pa.float64()))
    names = table["run_id"].cast(pa.string()).combine_chunks().dictionary_encode()
    goes_on = (np.diff(names.indices.to_numpy()) == 0) & (np.diff(table["episode"].to_numpy()) > 0)
    is_last = np.append(~goes_on, True)[: len(table)]
    return table.select(RUNS.names).filter(pa.array(is_last)).cast(RUNS)


def write(table: pa.Table, file: IO[bytes]) -> None:
    """Write Parquet. Arrow's own schema is left out, so readers see dictionary columns as text."""
    coded, buffer = [*TEXT, "seed", "episodes", "episode", "seconds"], pa.BufferOutputStream()
    options = {"store_schema": False, "use_dictionary": coded, "write_page_checksum": True}
    with pq.ParquetWriter(buffer, table.schema, compression="zstd", **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"checksum": checksums.BLANK})
    file.write(checksums.seal(buffer.getvalue().to_pybytes()))


def read(path: Path, columns: Sequence[str] | None) -> pa.Table:
    """Read Parquet. Text columns are dictionary-encoded, which keeps millions of rows small."""
    # Not a Python file: if one of Arrow's threads still holds one at exit, Python aborts.
    with pa.OSFile(os.fsencode(path)) as file:
        checksums.verify(file.read())
        metadata = pq.read_metadata(file)
        present = metadata.schema.names
        if absent := [name for name in columns or () if name not in present]:
            raise ValueError(f"it has no column {absent[0]!r}")
        coded = [name for name in TEXT if name in present]
        parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=coded, pre_buffer=False)
        return parquet.read(columns, use_threads=False)


def _shared_columns(config: Mapping[str, Any]) -> dict[str, Any]:
    columns = {"episodes": config["episodes"]}
    for what in SIDES:
        columns[what] = config[what]["kind"]
        columns[f"{what}_parameters"] = json.dumps(config[what]["parameters"], sort_keys=True)
    return columns

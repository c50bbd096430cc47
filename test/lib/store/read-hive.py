"""Reads a hive with each outside library, and prints what each saw."""

import json
import sys

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds

hive = sys.argv[1]
keys = ds.partitioning(pa.schema([("tld", pa.string()), ("acq", pa.string())]), flavor="hive")
tables = {
    "pyarrow": ds.dataset(hive, partitioning="hive").to_table(),
    "pandas": pa.Table.from_pandas(pd.read_parquet(hive, partitioning=keys, dtype_backend="pyarrow")),
    "polars": pl.read_parquet(f"{hive}/**/*.parquet", hive_partitioning=True).to_arrow(),
    "duckdb": pa.table(duckdb.sql("FROM read_parquet($1, hive_partitioning = true)", params=[f"{hive}/**/*.parquet"])),
}


def plain(column: pa.ChunkedArray) -> list[object]:
    values = (column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column).to_pylist()
    return [
        value.hex() if isinstance(value, bytes) else str(value) if isinstance(value, int) else value for value in values
    ]


print(
    json.dumps(
        {name: {key: plain(table.sort_by("inode")[key]) for key in sys.argv[2:]} for name, table in tables.items()}
    )
)

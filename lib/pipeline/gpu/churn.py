"""Compares batches of snapshot leaves on Polars' GPU engine.

It prints one line when the device works, then answers each line of JSON on stdin with one on stdout.
The result is the one that lib/pipeline/churn/compare.ts gives on the CPU.
"""

import json
import sys
from array import array
from pathlib import Path
from typing import BinaryIO, Literal, TypedDict

import polars as pl

Engine = pl.GPUEngine | Literal["in-memory"]
KEY = ["path", "odd_bytes"]
METADATA = ["size", "uid", "gid", "mode", "pool"]
HALF = 2**32


class Unit(TypedDict):
    tld: str | None
    low: str
    high: str
    earlier: list[str]
    later: list[str]


def gpu_engine() -> pl.GPUEngine:
    import rmm

    # One pool for the whole process spares each join its calls to the driver.
    pool = rmm.mr.PoolMemoryResource(rmm.mr.CudaMemoryResource())
    return pl.GPUEngine(memory_resource=pool, executor="in-memory", raise_on_fail=True)


def load(paths: list[str], like: str, unit: Unit, identity: str | None) -> pl.LazyFrame:
    """The files of one side. The host reads them, since the GPU engine has no type for bytes."""
    rows = pl.scan_parquet(paths or like, glob=False, hive_partitioning=False, n_rows=None if paths else 0)
    name = pl.col("path").cast(pl.Binary)
    rows = rows.filter(name >= unit["low"].encode("latin-1"))
    if unit["high"]:
        rows = rows.filter(name < unit["high"].encode("latin-1"))
    is_directory = pl.coalesce(pl.col("mode").str.starts_with("d"), pl.col("misc").str.contains("D"), False)
    files = rows.filter(~is_directory).select(
        "path",
        *METADATA,
        pl.col("access", "modify").cast(pl.Int64),
        pl.col("inode").reinterpret(signed=True),
        odd_bytes=pl.col("path_bytes").bin.encode("hex").fill_null(""),
        identity=pl.col(identity).cast(pl.Int64) if identity else pl.lit(None, pl.Int64),
    )
    return files.collect().lazy()


def differs(column: str) -> pl.Expr:
    return (pl.col(column) != pl.col(f"{column}_old")).fill_null(False)


def tally(rows: pl.LazyFrame, engine: Engine, column: str = "size") -> tuple[int, int]:
    """The number of rows and their bytes, summed in halves because sparse files can overflow 64 bits."""
    size = pl.col(column).fill_null(0)
    sums = rows.select(count=pl.len(), high=(size // HALF).sum(), low=(size % HALF).sum())
    count, high, low = sums.collect(engine=engine).row(0)
    return count, (high or 0) * HALF + (low or 0)


def write_marks(rows: pl.LazyFrame, engine: Engine, file: BinaryIO) -> int:
    known = rows.select("inode", "identity", pl.col("size").fill_null(0)).drop_nulls().collect(engine=engine)
    return file.write(array("q", (value for row in known.iter_rows() for value in row)).tobytes())


def compare(unit: Unit, identity: str | None, engine: Engine, marks: dict[str, BinaryIO]) -> dict[str, object]:
    like = (unit["earlier"] + unit["later"])[0]
    earlier, later = (load(paths, like, unit, identity) for paths in (unit["earlier"], unit["later"]))
    changed = differs("modify") | differs("access") | pl.any_horizontal(map(differs, METADATA))
    pairs = later.join(earlier, on=KEY, suffix="_old").filter(changed).drop(KEY).collect(engine=engine).lazy()
    kinds = {
        "created": later.join(earlier, on=KEY, how="anti").drop(KEY).collect(engine=engine).lazy(),
        "deleted": earlier.join(later, on=KEY, how="anti").drop(KEY).collect(engine=engine).lazy(),
        "modified": pairs.filter(differs("modify")),
        "accessed": pairs.filter(~differs("modify") & differs("access")),
    }
    counts = {"moved": 0, "moved_bytes": 0}
    for kind, rows in kinds.items():
        counts[kind], counts[f"{kind}_bytes"] = tally(rows, engine)
    counts["modified_bytes_net"] = counts["modified_bytes"] - tally(kinds["modified"], engine, "size_old")[1]
    counts["total"] = counts["created"] + counts["deleted"] + counts["modified"]
    retagged = pairs.filter(~differs("modify") & pl.any_horizontal(map(differs, METADATA)))
    counts["metadata_changed"] = tally(retagged, engine)[0]
    written = {kind: write_marks(kinds[kind], engine, file) for kind, file in marks.items()}
    return {"tld": unit["tld"], "counts": {k: str(v) for k, v in counts.items()}, "markBytes": written["created"]}


def answer(line: str, engine: Engine) -> dict[str, object]:
    request = json.loads(line)
    folder = Path(request["folder"])
    try:
        with (folder / "created").open("xb") as created, (folder / "deleted").open("xb") as deleted:
            marks: dict[str, BinaryIO] = {"created": created, "deleted": deleted}
            return {"units": [compare(unit, request["identity"], engine, marks) for unit in request["units"]]}
    except (MemoryError, pl.exceptions.ComputeError) as error:
        # Polars wraps what the GPU engine raises.
        if isinstance(error, MemoryError) or any(text in str(error) for text in ("MemoryError", "bad_alloc")):
            return {"isOutOfMemory": True}
        raise


def main() -> None:
    engine: Engine = "in-memory" if "--cpu" in sys.argv else gpu_engine()
    # This fails unless a device is there and works.
    pl.LazyFrame({"one": [1]}).select(pl.col("one").sum()).collect(engine=engine)
    print(json.dumps({"polars": pl.__version__}), flush=True)
    for line in sys.stdin.buffer:
        print(json.dumps(answer(line.decode(), engine)), flush=True)


if __name__ == "__main__":
    main()

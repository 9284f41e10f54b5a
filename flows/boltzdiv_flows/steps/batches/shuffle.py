"""Deal whole groups into buckets, by a hash of the group. That needs no sort of the table.

Each lot of rows becomes one file with a part for every bucket, so the files do not multiply as
lots × buckets.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from boltzdiv_engine.arrays import Ints
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_flows.job.records import Bucket, KeptColumn
from boltzdiv_flows.job.settings import Job
from boltzdiv_sql.database import Connection

LOT_ROWS = 1_250_000
MOST_BUCKETS = 2_000


class Lot(NamedTuple):
    path: Path
    filled: Ints
    """The buckets that have rows in it."""


def batch_rows(job: Job, rows: int) -> int:
    """Enough batches for all cores. A smaller one is mostly overhead, and a larger one fills memory."""
    return job.settings.batch_rows or min(
        max(rows // max(20, 2 * job.settings.cores), 400_000), 1_000_000
    )


def lot_rows(job: Job) -> int:
    """Whoever asks for small batches is short of memory."""
    return min(max(2 * (job.settings.batch_rows or LOT_ROWS), 100_000), LOT_ROWS)


def bucket_count(job: Job, rows: int) -> int:
    return min(-(-rows // batch_rows(job, rows)), MOST_BUCKETS) if job.scenario.group else 1


def deal(con: Connection, query: str, buckets: int, size: int, stem: Path) -> list[Lot]:
    con.execute("SET arrow_large_buffer_size = true")
    rows = con.sql(f"SELECT *, (hash(group_id) % {buckets})::USMALLINT AS bucket FROM ({query})")
    lots = []
    for at, lot in enumerate(rows.to_arrow_reader(size)):
        numbers, lot = np.from_dlpack(lot["bucket"]), lot.drop_columns("bucket")
        counts = np.bincount(numbers, minlength=buckets)
        if buckets > 1:  # by way of the buffer, as Arrow's own conversions would import pandas
            order = pa.py_buffer(np.argsort(numbers, kind="stable").astype(np.int64, copy=False))
            lot = lot.take(pa.Array.from_buffers(pa.int64(), len(lot), [None, order]))
        with (
            atomic_write(path := stem.with_name(f"{stem.name}_{at}.arrow")) as draft,
            pa.OSFile(str(draft), "wb") as file,
            pa.ipc.new_file(file, lot.schema) as writer,
        ):
            for end, count in zip(counts.cumsum().tolist(), counts.tolist(), strict=True):
                writer.write_batch(lot.slice(end - count, count))
        lots.append(Lot(path, np.flatnonzero(counts)))
    return lots


def buckets_of(
    lots: list[Lot], kept: list[KeptColumn], dropped: Path | None = None
) -> list[Bucket]:
    files: dict[int, list[Path]] = {}
    for lot in lots:
        for number in lot.filled.tolist():
            files.setdefault(number, []).append(lot.path)
    return [Bucket(number, files[number], kept, dropped) for number in sorted(files)]


def read_bucket(bucket: Bucket, columns: list[str] | None = None) -> pl.DataFrame:
    options, parts = None, []
    for path in bucket.files:
        with pa.OSFile(str(path)) as file:
            if columns and options is None:
                fields = map(pa.ipc.open_file(file).schema.get_field_index, columns)
                options = pa.ipc.IpcReadOptions(included_fields=sorted(fields))
            parts.append(pa.ipc.open_file(file, options=options).get_batch(bucket.number))
    return pl.DataFrame(pa.concat_batches(parts))

"""Hash-partition rows by group into buckets, so that the table never has to be sorted as a whole.

A shuffle file is an Arrow file with one record batch for each bucket. The number of files
therefore grows with the rows only, and not with rows × buckets.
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

MAX_FILE_ROWS = 1_250_000
MAX_BUCKETS = 2_000


class ShuffleFile(NamedTuple):
    path: Path
    buckets: Ints
    """The numbers of the buckets that have rows in this file."""


def batch_rows(job: Job, rows: int) -> int:
    """A batch size that keeps all cores busy, within limits that bound overhead and memory."""
    for_all_cores = rows // max(20, 2 * job.settings.cores)
    return job.settings.batch_rows or min(max(for_all_cores, 400_000), 1_000_000)


def rows_per_file(job: Job) -> int:
    """A user who asks for small batches is short of memory, so the files are small too."""
    return min(max(2 * (job.settings.batch_rows or MAX_FILE_ROWS), 100_000), MAX_FILE_ROWS)


def bucket_count(job: Job, rows: int) -> int:
    if not job.scenario.group or not rows:
        return 1
    return min(-(-rows // batch_rows(job, rows)), MAX_BUCKETS)


def shuffle(con: Connection, query: str, job: Job, buckets: int, name: str) -> list[ShuffleFile]:
    """Write the query's rows to files shuffle_NAME_N.arrow, partitioned by a hash of group_id."""
    con.execute("SET arrow_large_buffer_size = true")
    result = con.sql(f"SELECT *, (hash(group_id) % {buckets})::USMALLINT AS bucket FROM ({query})")
    files = []
    for at, rows in enumerate(result.to_arrow_reader(rows_per_file(job))):
        numbers, rows = np.from_dlpack(rows["bucket"]), rows.drop_columns("bucket")
        counts = np.bincount(numbers, minlength=buckets)
        if buckets > 1:  # through a buffer, because Arrow's own conversions would import pandas
            order = pa.py_buffer(np.argsort(numbers, kind="stable").astype(np.int64, copy=False))
            rows = rows.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, order]))
        path = job.folder / f"shuffle_{name}_{at}.arrow"
        with (
            atomic_write(path) as draft,
            pa.OSFile(str(draft), "wb") as file,
            pa.ipc.new_file(file, rows.schema) as writer,
        ):
            for end, count in zip(counts.cumsum().tolist(), counts.tolist(), strict=True):
                writer.write_batch(rows.slice(end - count, count))
        files.append(ShuffleFile(path, np.flatnonzero(counts)))
    return files


def buckets_of(
    files: list[ShuffleFile], kept: list[KeptColumn], dropped: Path | None = None
) -> list[Bucket]:
    """The buckets that have rows, each with the files that hold them."""
    paths: dict[int, list[Path]] = {}
    for file in files:
        for number in file.buckets.tolist():
            paths.setdefault(number, []).append(file.path)
    return [Bucket(number, paths[number], kept, dropped) for number in sorted(paths)]


def read_bucket(bucket: Bucket, columns: list[str] | None = None) -> pl.DataFrame:
    options, batches = None, []
    for path in bucket.files:
        with pa.OSFile(str(path)) as file:
            if columns and options is None:
                fields = map(pa.ipc.open_file(file).schema.get_field_index, columns)
                options = pa.ipc.IpcReadOptions(included_fields=sorted(fields))
            batches.append(pa.ipc.open_file(file, options=options).get_batch(bucket.number))
    return pl.DataFrame(pa.concat_batches(batches))

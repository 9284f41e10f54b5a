"""A pandas, polars or Arrow table is copied to Parquet, and from there on is a file like any other.

So its contents count towards reuse, and Prefect is shown a path in place of its rows.
"""

import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from boltzdiv_errors import InputError


def frames_to_files(value: Any, folder: Callable[[], Path]) -> Any:
    """The same keys, with {"frame": path} for each table among them."""
    if isinstance(value, Mapping):
        return {key: frames_to_files(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [frames_to_files(item, folder) for item in value]
    if not is_table(value):
        return value
    path = folder() / f"frame_{uuid.uuid4().hex}.parquet"
    _write(value, path)
    return {"frame": str(path)}


def is_table(value: Any) -> bool:
    """Told by what it can do, so that pandas need not be installed."""
    signs = ("__arrow_c_stream__", "__arrow_c_array__", "collect_schema", "__dataframe__")
    return any(hasattr(type(value), sign) for sign in signs)


def _write(frame: Any, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        if hasattr(type(frame), "collect_schema"):
            table = _from_polars(frame)
        else:
            table = _from_pandas(frame) if hasattr(frame, "reset_index") else pa.table(frame)
        if repeated := [name for name in table.column_names if table.column_names.count(name) > 1]:
            raise InputError(f"The frame has several columns called {repeated[0]!r}. Rename one.")
        if not table.num_columns:
            raise InputError("The frame has no columns. Give a table with one row for each player.")
        for at, field in enumerate(table.schema):
            if pa.types.is_duration(field.type):
                table = table.set_column(at, field.name, _in_days(table[at]))
        # Equal contents then give equal bytes, however the frame was put together.
        with path.open("wb") as file:
            parquet.write_table(table.combine_chunks(), file, store_schema=False)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(
            f"The {type(frame).__name__} cannot be read as a table ({error}). Give a frame with "
            "columns of numbers, text or dates."
        ) from None


def _in_days(durations: Any) -> Any:
    """Parquet would hold bare ticks, whose size the frame does not show."""
    from pyarrow import compute

    ticks = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[durations.type.unit] * 86_400.0
    return compute.divide(durations.cast("int64").cast("float64", safe=False), ticks)


def _from_polars(frame: Any) -> Any:
    import polars as pl

    frame = frame.lazy().collect()
    # Parquet has no type for these.
    wide = pl.col(pl.Int128, pl.UInt128).cast(pl.String)
    objects = [
        pl.Series(column.name, [None if cell is None else str(cell) for cell in column], pl.String)
        for column in frame.select(pl.col(pl.Object))
    ]
    return frame.with_columns(wide, *objects).to_arrow()


def _from_pandas(frame: Any) -> Any:
    """A named index counts as columns. NaN is a blank, as pandas means it."""
    import pyarrow as pa

    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    names, arrays = [], []
    for name, column in frame.items():
        names.append(" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name))
        try:
            array = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            array = None
        # As text, a stray word among numbers becomes a bad row with a position.
        if array is None or isinstance(
            getattr(array, "dictionary", array).type, pa.BaseExtensionType
        ):
            array = pa.array(list(map(str, column)), pa.string(), mask=column.isna().to_numpy())
        arrays.append(array)
    return pa.Table.from_arrays(arrays, names)

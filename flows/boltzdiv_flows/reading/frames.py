"""Copy the pandas, polars and Arrow tables in a scenario to Parquet files.

From then on a frame is read like any other file. Its contents are part of the input hash, and
Prefect sees a path instead of the players' rows.
"""

import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from boltzdiv_errors import InputError

TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def frames_to_files(value: Any, folder: Callable[[], Path]) -> Any:
    """Copy nested scenario values, replacing each frame by {"frame": path of its Parquet copy}.

    `folder` returns the folder for the copies. It is called only if there is a frame.
    """
    if isinstance(value, Mapping):
        return {key: frames_to_files(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [frames_to_files(item, folder) for item in value]
    if not _is_frame(value):
        return value
    path = folder() / f"frame_{uuid.uuid4().hex}.parquet"
    _write_parquet(value, path)
    return {"frame": str(path)}


def _is_frame(value: Any) -> bool:
    """Duck typing, so that pandas need not be installed."""
    methods = ("__arrow_c_stream__", "__arrow_c_array__", "collect_schema", "__dataframe__")
    return any(hasattr(type(value), method) for method in methods)


def _write_parquet(frame: Any, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import compute, parquet

    try:
        if hasattr(type(frame), "collect_schema"):
            table = _polars_to_arrow(frame)
        else:
            table = _pandas_to_arrow(frame) if hasattr(frame, "reset_index") else pa.table(frame)
        if repeated := [name for name in table.column_names if table.column_names.count(name) > 1]:
            raise InputError(f"The frame has several columns called {repeated[0]!r}. Rename one.")
        if not table.num_columns:
            raise InputError("The frame has no columns. Give a table with one row for each player.")
        for index, field in enumerate(table.schema):
            # Parquet would store a duration as ticks of a unit that the user never sees. Use days.
            if pa.types.is_duration(field.type):
                ticks = table[index].cast("int64").cast("float64", safe=False)
                days = compute.divide(ticks, TICKS_PER_SECOND[field.type.unit] * 86_400.0)
                table = table.set_column(index, field.name, days)
        # With one chunk and no Arrow metadata, equal contents give equal bytes, and so equal hashes.
        # Only that metadata can say that a category is ordered.
        has_order = any(getattr(field.type, "ordered", False) for field in table.schema)
        with path.open("wb") as file:
            parquet.write_table(table.combine_chunks(), file, store_schema=has_order)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(
            f"The {type(frame).__name__} cannot be read as a table ({error}). Give a frame with "
            "columns of numbers, text or dates."
        ) from None


def _polars_to_arrow(frame: Any) -> Any:
    """128-bit integers and Python objects become text, since Parquet has no type for them."""
    import polars as pl

    frame = frame.lazy().collect()
    wide_integers = pl.col(pl.Int128, pl.UInt128).cast(pl.String)
    objects = [
        pl.Series(column.name, [None if cell is None else str(cell) for cell in column], pl.String)
        for column in frame.select(pl.col(pl.Object))
    ]
    return frame.with_columns(wide_integers, *objects).to_arrow()


def _pandas_to_arrow(frame: Any) -> Any:
    """Named index levels become columns, and NaN becomes NULL, since pandas uses it for a blank."""
    import pyarrow as pa

    if levels := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(levels)
    names, arrays = [], []
    for name, column in frame.items():
        names.append(" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name))
        try:
            array = pa.array(column, from_pandas=True)
            needs_text = isinstance(getattr(array, "dictionary", array).type, pa.BaseExtensionType)
        except (pa.ArrowException, OverflowError):
            needs_text = True  # a stray word among numbers is then reported as a bad row
        if needs_text:
            array = pa.array(list(map(str, column)), pa.string(), mask=column.isna().to_numpy())
        arrays.append(array)
    return pa.Table.from_arrays(arrays, names)

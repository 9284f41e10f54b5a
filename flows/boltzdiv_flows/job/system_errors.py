"""A full disk, a lack of memory or Ctrl-C is told in a sentence, not a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_errors import BoltzdivError, TransientError, is_transient
from boltzdiv_sql.database import first_line


@contextmanager
def explain_system_errors() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except Exception as error:
        # DuckDB turns Ctrl-C into errors of its own.
        if isinstance(error, duckdb.InterruptException) or str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        if is_transient(error) and not isinstance(error, TransientError):
            root: BaseException = error
            while isinstance(root, BoltzdivError) and root.__context__:
                root = root.__context__
            raise TransientError(
                f"{first_line(root)}. Stored runs are intact. This is a fault of a connection or "
                "a file system, and often passes: try again."
            ) from error
        if isinstance(error, MemoryError | duckdb.OutOfMemoryException):
            raise BoltzdivError(
                f"Out of memory or of room to spill: {first_line(error)}. Raise --memory-limit "
                "if that is what was reached, or else lower --threads and --batch-rows."
            ) from error
        from_polars = type(error).__module__.startswith("polars") and "os error" in str(error)
        if from_polars or isinstance(
            error, OSError | duckdb.OperationalError | duckdb.FatalException
        ):
            cause = (
                "No space left on device" if "No space left" in str(error) else first_line(error)
            )
            raise BoltzdivError(
                f"{cause}. Stored runs are intact. Check that the disk has room and "
                "that the folder is writable, then try again."
            ) from error
        raise

"""Turn errors of the machine, such as a full disk, into messages that name a remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_errors import BoltzdivError, TransientError, is_transient
from boltzdiv_sql.database import first_line


@contextmanager
def explain_system_errors() -> Iterator[None]:
    """Raise a BoltzdivError for a failed connection, disk or memory. Other errors pass through."""
    try:
        yield
    except BrokenPipeError:  # the reader of our output has gone, which the command line handles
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
                f"{first_line(root)}. Stored runs are intact. A connection or a file system "
                "failed, which is often temporary. Try again."
            ) from error
        if isinstance(error, MemoryError | duckdb.OutOfMemoryException):
            raise BoltzdivError(
                f"Out of memory or of temporary disk space: {first_line(error)}. If that is the "
                "limit set by --memory-limit, raise it. Otherwise lower --threads and --batch-rows."
            ) from error
        if _is_file_error(error):
            is_full = "No space left" in str(error)
            cause = "No space left on device" if is_full else first_line(error)
            raise BoltzdivError(
                f"{cause}. Stored runs are intact. Check that the disk has room and "
                "that the folder is writable, then try again."
            ) from error
        raise


def _is_file_error(error: Exception) -> bool:
    if type(error).__module__.startswith("polars"):
        return "os error" in str(error)
    return isinstance(error, OSError | duckdb.OperationalError | duckdb.FatalException)

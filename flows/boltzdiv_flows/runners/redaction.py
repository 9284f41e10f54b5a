"""Keep players' data out of Prefect's logs and database.

An error message can quote a player's row, and Prefect records every error that leaves a task or a
flow. So each error is wrapped in a RedactedError with a safe message, and unwrapped again on our
side of Prefect. The wrapper is raised outside the `except` block, because Prefect would otherwise
find the original as its `__context__`.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from boltzdiv_errors import BoltzdivError, HeldError, InputError, StoreBusyError, printable
from boltzdiv_flows.job.runner import Result
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.steps.lifecycle.record_failure import error_location
from boltzdiv_sql.store import ForeignStoreError


class RedactedError(BoltzdivError):
    """The error that Prefect sees in place of the `original`."""

    def __init__(self, message: str, original: Exception | None = None) -> None:
        super().__init__(message)
        self.original = original

    def __reduce__(self) -> tuple[Any, ...]:
        """Prefect pickles a failed flow's error to disk, so the original is left out."""
        return type(self), (str(self),)


class RedactedInputError(RedactedError, InputError):
    """A parent flow can catch this as an InputError."""


class RedactedStoreBusyError(RedactedError, StoreBusyError):
    """A parent flow can catch this as a StoreBusyError."""


class RedactedHeldError(RedactedError, HeldError):
    """A parent flow can catch this as a HeldError."""


class RedactedBatchError(RedactedError):
    """Keeps the original when pickled, so that it gets back from a Dask worker.

    That is safe because a batch's errors are about whole groups.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return RedactedBatchError, (str(self), self.original)


def run_task_redacted(step: Callable[[], Result], in_batch: bool = False) -> Result:
    """The body of every Prefect task."""
    try:
        with explain_system_errors():
            return step()
    except Exception as error:
        original = error
    message = _safe_message(original, "The flow run's last message says where to find the cause.")
    raise (RedactedBatchError if in_batch else RedactedError)(message, original)


def run_flow_redacted(body: Callable[[], Result]) -> Result:
    """Run the flow's body. An error from before any table was opened is shown in full."""
    try:
        return body()
    except Exception as error:
        original = error
    location = error_location(original)
    message = _safe_message(original, location) if location else printable(original)
    if isinstance(original, InputError):
        raise RedactedInputError(message, original)
    if isinstance(original, StoreBusyError):
        raise RedactedStoreBusyError(message, original)
    raise (RedactedHeldError if isinstance(original, HeldError) else RedactedError)(
        message, original
    )


@contextmanager
def unwrap_error() -> Iterator[None]:
    """Raise the original error in place of a RedactedError that leaves the block."""
    try:
        yield
    except RedactedError as error:
        if error.original is None:
            raise
        raise error.original from error.original.__cause__


def _safe_message(error: Exception, location: str) -> str:
    """`location` is a sentence that says where the full message can be found."""
    if isinstance(error, InputError) and not isinstance(error, ForeignStoreError):
        return f"The scenario or its input is invalid. Details are omitted, as they may quote a row. {location}"
    if isinstance(error, BoltzdivError):
        return printable(error)
    return f"The run failed with {type(error).__name__}. {location}"


def _drop_traceback(record: logging.LogRecord) -> bool:
    """A redacted error's traceback leads only to this module."""
    if record.exc_info and isinstance(record.exc_info[1], RedactedError):
        record.exc_info = None
    return True


logging.getLogger("prefect.flow_runs").addFilter(_drop_traceback)
logging.getLogger("prefect.task_runs").addFilter(_drop_traceback)

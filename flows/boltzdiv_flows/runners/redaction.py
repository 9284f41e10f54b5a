"""Errors can quote a player's row, so Prefect is shown a stand-in for each."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from boltzdiv_errors import BoltzdivError, HeldError, InputError, StoreBusyError, printable
from boltzdiv_flows.job.runner import Result
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.steps.lifecycle.record_failure import error_location
from boltzdiv_sql.store import ForeignStoreError


class StepError(BoltzdivError):
    """What Prefect is shown of an error, whose own message may quote a player's row."""

    def __init__(self, message: str, original: Exception | None = None) -> None:
        super().__init__(message)
        self.original = original

    def __reduce__(self) -> tuple[Any, ...]:
        """Prefect saves a failed flow's error to disk, so the original stays behind."""
        return type(self), (str(self),)


class RefusedError(StepError, InputError):
    """So that a parent flow can catch it as what it is."""


class BusyError(StepError, StoreBusyError):
    """Likewise."""


class HeldBackError(StepError, HeldError):
    """Likewise."""


class BatchError(StepError):
    """Carries the original back from a Dask worker. A batch's errors are about whole groups."""

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchError, (str(self), self.original)


def as_task(step: Callable[[], Result], in_batch: bool = False) -> Result:
    try:
        with explain_system_errors():
            return step()
    except Exception as error:
        original = error
    message = _public(original, "The flow run's last message says where to find the cause.")
    # Raised outside the handler, so that no chain leads to the original.
    raise (BatchError if in_batch else StepError)(message, original)


def as_flow(steps: Callable[[], Result]) -> Result:
    try:
        return steps()
    except Exception as error:
        original = error
    where = error_location(original)
    kinds = {InputError: RefusedError, StoreBusyError: BusyError, HeldError: HeldBackError}
    kind = next((ours for base, ours in kinds.items() if isinstance(original, base)), StepError)
    raise kind(_public(original, where) if where else printable(original), original)


def _public(error: Exception, where: str) -> str:
    if isinstance(error, InputError) and not isinstance(error, ForeignStoreError):
        return f"The scenario or its input was refused, in words that may quote a row. {where}"
    if isinstance(error, BoltzdivError):
        return printable(error)
    return f"The run failed with {type(error).__name__}. {where}"


@contextmanager
def revealed() -> Iterator[None]:
    """Turn a StepError back into the error that it stands for."""
    try:
        yield
    except StepError as error:
        if error.original is None:
            raise
        raise error.original from error.original.__cause__


def _without_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], StepError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)

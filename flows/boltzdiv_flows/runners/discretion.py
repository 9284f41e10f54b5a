"""Errors can quote a player's row, so Prefect is shown a stand-in for each."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from boltzdiv_errors import BoltzdivError, InputError, StoreBusyError
from boltzdiv_flows.job.runner import Result
from boltzdiv_flows.reading.files import InputChangedError


class StepError(BoltzdivError):
    """What Prefect is shown of an error, whose own message may quote a player's row."""

    def __init__(self, message: str, original: Exception | None = None) -> None:
        super().__init__(message)
        self.original = original

    def __reduce__(self) -> tuple[Any, ...]:
        """Prefect saves a failed flow's error to disk, so the original stays behind."""
        return StepError, (str(self),)


class BatchError(StepError):
    """Carries the original back from a Dask worker. A batch's errors are about whole groups."""

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchError, (str(self), self.original)


def discreetly(step: Callable[[], Result], in_batch: bool = False) -> Result:
    try:
        return step()
    except Exception as error:
        original = error
    where = "`boltzdiv runs` shows the cause, which is kept out of Prefect's logs."
    if isinstance(original, InputError):
        message = f"The scenario or its input was refused. {where}"
    elif isinstance(original, StoreBusyError | InputChangedError):
        message = str(original)
    else:
        message = f"The run failed with {type(original).__name__}. {where}"
    # Raised outside the handler, so that no chain leads to the original.
    raise (BatchError if in_batch else StepError)(message, original)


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

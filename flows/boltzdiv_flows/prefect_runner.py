"""Run the pipeline's steps as Prefect tasks, here or on a Dask cluster."""

import errno
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from boltzdiv_errors import BoltzdivError, InputError, StoreBusyError
from boltzdiv_flows.job import Job
from boltzdiv_flows.pipeline import BatchStep, Result, Runner, share_cores
from boltzdiv_flows.reading.files import InputChangedError

TRANSIENT = {errno.EAGAIN, errno.EBUSY, errno.EIO, errno.ESTALE, errno.ETIMEDOUT}
DASK_CONNECT_SECONDS = 10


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


def is_transient(error: object) -> bool:
    """A hiccup of a network file system. Bad input stays bad, and a lock was waited for already."""
    error = error.original if isinstance(error, StepError) else error
    if isinstance(error, ConnectionError | TimeoutError):
        return True
    return isinstance(error, OSError) and error.errno in TRANSIENT


def _worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    return is_transient(state.data)


def _task(name: str, run_name: str) -> Task[..., Any]:
    return Task(
        discreetly,
        name=name,
        task_run_name=run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=2,
        retry_delay_seconds=[1, 5],
        retry_condition_fn=_worth_retrying,
    )


class PrefectRunner(Runner):
    """Tasks are given a Job, which holds paths and settings, and never a frame."""

    def __init__(self, stack: ExitStack, dask: str | None) -> None:
        self.cluster = _connect(stack, dask) if dask else None

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        with revealed():
            result: Result = _task(name, name)(step)
        return result

    def each_batch(
        self, name: str, step: BatchStep, job: Job, batches: list[int]
    ) -> Iterator[None]:
        with ExitStack() as stack, revealed():
            runner = self.cluster
            if runner is None:
                workers, job = share_cores(job, len(batches))
                runner = stack.enter_context(ThreadPoolTaskRunner(max_workers=workers))
            futures: list[PrefectFuture[None]] = [
                runner.submit(
                    _task(f"{name} batch", f"{name} batch {at} of {len(batches)}"),
                    {"step": partial(_where_reachable, step, job, batch), "in_batch": True},
                )
                for at, batch in enumerate(batches, 1)
            ]
            for future in futures:
                future.result()  # wait() would hide a failure
                if self.cluster is None:
                    yield
            if self.cluster is not None:  # until now, losing a worker made Dask redo its tasks
                yield from (None for _ in batches)


def _where_reachable(step: BatchStep, job: Job, batch: int) -> None:
    if not job.folder.is_dir():
        raise BoltzdivError(
            f"A worker cannot see {job.folder}. Put the store on a file system that every "
            "Dask worker has mounted at the same path."
        )
    step(job, batch)


def _connect(stack: ExitStack, address: str) -> TaskRunner[Any]:
    from prefect_dask.task_runners import DaskTaskRunner

    try:
        runner = DaskTaskRunner(address=address, client_kwargs={"timeout": DASK_CONNECT_SECONDS})
        stack.enter_context(runner)
        runner.client.scheduler_info()  # connects now, before the input is read
        return runner
    except (OSError, ValueError) as error:
        raise BoltzdivError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or correct --dask."
        ) from None

"""Run the pipeline's steps as Prefect tasks, and retry those that fail with a transient error."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from boltzdiv_errors import TransientError
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.runners.redaction import RedactedError, run_task_redacted, unwrap_error

RETRY_DELAY_SECONDS = [1.0, 5.0]


class PrefectRunner(LocalRunner):
    """Runs the steps on this machine too. Tasks get records with paths and settings, never rows."""

    def connect(self, stack: ExitStack) -> None:
        """No progress bar is started, since Prefect writes its own log to the terminal."""
        stack.callback(self.release_workers)

    def with_retries(self, action: Callable[[], Result]) -> Result:
        for delay in RETRY_DELAY_SECONDS:
            with suppress(TransientError), explain_system_errors():
                return action()
            time.sleep(delay)
        return action()

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        with unwrap_error():
            result: Result = _task(name, name)(step)
        return result

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        # The stack closes last: after an error, the processes die before the threads are awaited.
        with ExitStack() as stack, self.pool.tasks(step, job, items) as (tasks, workers):
            threads: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=workers)
            yield from run_batch_tasks(stack.enter_context(threads), name, tasks)


def run_batch_tasks(
    runner: TaskRunner[Any], name: str, steps: Sequence[Callable[[], Result]]
) -> Iterator[Result]:
    """Submit one Prefect task for each batch, and yield their results in order."""
    futures: list[PrefectFuture[Result]] = [
        runner.submit(
            _task(f"{name} batch", f"{name} batch {number} of {len(steps)}"),
            {"step": step, "in_batch": True},
        )
        for number, step in enumerate(steps, 1)
    ]
    with unwrap_error():
        for future in futures:
            yield future.result()  # wait() would hide a failure


def _task(name: str, run_name: str) -> Task[..., Any]:
    return Task(
        run_task_redacted,
        name=name,
        task_run_name=run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAY_SECONDS),
        retry_delay_seconds=RETRY_DELAY_SECONDS,
        retry_condition_fn=_failed_transiently,
    )


def _failed_transiently(_task: Any, _run: Any, state: Any) -> bool:
    """A retry cannot fix bad input, and a busy store has been waited for already."""
    return isinstance(state.data, RedactedError) and isinstance(state.data.original, TransientError)

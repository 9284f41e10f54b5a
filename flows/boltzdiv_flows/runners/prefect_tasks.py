"""Run the pipeline's steps as Prefect tasks."""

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
from boltzdiv_flows.runners.redaction import StepError, as_task, revealed

RETRY_SECONDS = [1.0, 5.0]


def _worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    """Bad input stays bad, and a lock was waited for already."""
    return isinstance(state.data, StepError) and isinstance(state.data.original, TransientError)


def _task(name: str, run_name: str) -> Task[..., Any]:
    return Task(
        as_task,
        name=name,
        task_run_name=run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_worth_retrying,
    )


class PrefectRunner(LocalRunner):
    def connect(self, stack: ExitStack) -> None:
        """No progress bar is started, since Prefect writes its own log to the terminal."""
        stack.callback(self.release_workers)

    def with_retries(self, chore: Callable[[], Result]) -> Result:
        for seconds in RETRY_SECONDS:
            with suppress(TransientError), explain_system_errors():
                return chore()
            time.sleep(seconds)
        return chore()

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        with revealed():
            result: Result = _task(name, name)(step)
        return result

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        with ExitStack() as stack, self.pool.tasks(step, job, items) as (tasks, workers):
            threads: TaskRunner[Any] = stack.enter_context(
                ThreadPoolTaskRunner(max_workers=workers)
            )
            yield from submitted(threads, name, tasks)


def submitted(
    runner: TaskRunner[Any], name: str, steps: Sequence[Callable[[], Result]]
) -> Iterator[Result]:
    futures: list[PrefectFuture[Result]] = [
        runner.submit(
            _task(f"{name} batch", f"{name} batch {at} of {len(steps)}"),
            {"step": step, "in_batch": True},
        )
        for at, step in enumerate(steps, 1)
    ]
    with revealed():
        for future in futures:
            yield future.result()  # wait() would hide a failure

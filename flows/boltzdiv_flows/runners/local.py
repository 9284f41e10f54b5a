"""Run the steps on this machine, without Prefect. `job/runner.py` describes the methods."""

import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from boltzdiv_flows.job.progress import FIRST_PHASE, start_phase
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.runners.worker_pool import WorkerPool


class LocalRunner:
    def __init__(self) -> None:
        self.pool = WorkerPool()

    def connect(self, stack: ExitStack) -> None:
        stack.callback(self.release_workers)
        start_phase(FIRST_PHASE)

    def release_workers(self) -> None:
        self.pool.shutdown()

    close = release_workers  # for contextlib.closing

    def with_retries(self, action: Callable[[], Result]) -> Result:
        """Only runs that go through Prefect retry."""
        return action()

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        return step()

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        # The stack closes last: after an error, the processes die before the threads are awaited.
        with ExitStack() as stack, self.pool.tasks(step, job, items) as (tasks, workers):
            threads = ThreadPoolExecutor(workers)
            stack.callback(threads.shutdown, cancel_futures=True)
            yield from threads.map(operator.call, tasks)

"""Run the steps in this process, with no Prefect."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from boltzdiv_flows.job.runner import Item, Result, share_cores
from boltzdiv_flows.job.settings import Job


class LocalRunner:
    def connect(self, stack: ExitStack) -> None:
        """There is nothing to reach."""

    def patiently(self, chore: Callable[[], Result]) -> Result:
        return chore()

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        return step()

    def each(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        workers, job = share_cores(job, len(items))
        pool = ThreadPoolExecutor(workers)
        try:
            yield from pool.map(partial(step, job), items)
        finally:
            pool.shutdown(cancel_futures=True)

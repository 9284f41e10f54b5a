"""Run the steps on this machine, with no Prefect."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from boltzdiv_flows.job.progress import start_phase
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.runners.worker_pool import Crew


class LocalRunner:
    def __init__(self) -> None:
        self.crew = Crew()

    def connect(self, stack: ExitStack) -> None:
        """There is nothing to reach. A progress bar may start, as no other log shares the terminal."""
        stack.callback(self.release_workers)
        start_phase("Start")

    def release_workers(self) -> None:
        self.crew.dismiss()

    def with_retries(self, chore: Callable[[], Result]) -> Result:
        return chore()

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        return step()

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        with ExitStack() as stack, self.crew.shift(job, len(items)) as shift:
            pool = ThreadPoolExecutor(shift.workers)
            stack.callback(
                pool.shutdown, cancel_futures=True
            )  # once the shift has ended its processes
            yield from pool.map(partial(shift.run, step), items)

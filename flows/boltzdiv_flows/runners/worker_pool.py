"""Share this machine's cores among a step's items: in threads, or for a large table in processes.

Threads start at once, but they compete for Python's global interpreter lock.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from boltzdiv_engine.cores import usable_memory
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job

if TYPE_CHECKING:
    from boltzdiv_flows.runners.process_pool import ProcessPool

MIN_ROWS_FOR_PROCESSES = 2_000_000  # a smaller table is done before processes would have started
MAX_THREADS = 8  # more would only wait for the interpreter lock
BYTES_PER_PROCESS = 1e9  # what a process may need for one batch


class WorkerPool:
    """Keeps its processes from one step to the next, since each takes a second to start."""

    def __init__(self) -> None:
        self._processes: ProcessPool | None = None

    @contextmanager
    def tasks(
        self, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[tuple[list[Callable[[], Result]], int]]:
        """Yield one task for each item, and the number of threads from which to call the tasks.

        A task runs the step itself, or hands it to a worker process and waits. If the block
        raises an error, the worker processes are killed, so that no task is left waiting.
        """
        workers = count_workers(job, len(items))
        threads_per_worker = job.settings.cores // workers
        job = replace(job, settings=replace(job.settings, threads=threads_per_worker))
        tasks: list[Callable[[], Result]] = [partial(step, job, item) for item in items]
        try:
            if workers == 1:
                self.shutdown()  # one large group may need the memory that idle processes hold
            elif job.rows >= MIN_ROWS_FOR_PROCESSES:
                processes = self._start_processes(workers, threads_per_worker)
                if processes:
                    tasks = [partial(processes.run, task) for task in tasks]
            yield tasks, workers
        except BaseException:
            self.shutdown()
            raise

    def shutdown(self) -> None:
        if self._processes:
            self._processes.shutdown()
        self._processes = None

    def _start_processes(self, workers: int, threads_per_worker: int) -> "ProcessPool | None":
        """Reuse the running processes if they fit. Returns None if no process can start."""
        from boltzdiv_flows.runners.process_pool import ProcessPool  # small runs do without loky

        pool = self._processes
        if not pool or pool.workers < workers or pool.threads_per_worker != threads_per_worker:
            self.shutdown()
            self._processes = ProcessPool(workers, threads_per_worker)
            if not self._processes.start():
                self.shutdown()
        return self._processes


def count_workers(job: Job, items: int) -> int:
    """One worker for each core, as far as there are items and, for processes, memory."""
    limit: float = MAX_THREADS
    if job.rows >= MIN_ROWS_FOR_PROCESSES:
        limit = usable_memory() / BYTES_PER_PROCESS - 1  # the main process needs its share too
    return max(int(min(job.settings.cores, items, limit)), 1)

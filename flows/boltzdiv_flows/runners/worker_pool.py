"""Share a machine's cores among batches: in threads for a small table, and else in processes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.runners.processes import NoWorkerError, Workers

PROCESS_ROWS = 2_000_000  # a smaller table is done before processes would have started
MOST_THREADS = 8  # more would only queue
WORKER_BYTES = 1e9  # what a process may need for one batch


@dataclass(frozen=True)
class Shift:
    """The work on one step's items."""

    workers: int
    run: Callable[[Callable[[Job, Any], Any], Any], Any]
    """Call it from that many threads."""


class Crew(Workers):
    @contextmanager
    def shift(self, job: Job, items: int) -> Iterator[Shift]:
        cores, apart = job.settings.cores, job.rows >= PROCESS_ROWS
        workers = max(min(cores, items, _affordable() if apart else MOST_THREADS), 1)
        job = replace(job, settings=replace(job.settings, threads=cores // workers))
        if workers == 1:  # one large group needs their memory
            self.dismiss()

        def run(step: Callable[[Job, Item], Result], item: Item) -> Result:
            work = partial(step, job, item)
            return self._run(work, cores // workers) if apart and workers > 1 else work()

        try:
            yield Shift(workers, run)
        except BaseException:
            self.dismiss()
            raise

    def _run(self, work: Callable[[], Result], threads: int) -> Result:
        with suppress(NoWorkerError):
            return self.run(work, threads)
        return work()


def _affordable() -> int:
    """How many processes the memory of the machine, or of its container, has room for."""
    room = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return int(min(min(room) / WORKER_BYTES - 1, 1_000))

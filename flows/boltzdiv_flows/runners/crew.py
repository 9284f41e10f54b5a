"""Share a machine's cores among batches: in threads for a small table, and else in processes.

Threads queue for the one interpreter. The standard library's process pools import the caller's
script again, which would break any that has no main guard, so the workers are started plainly.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job.progress import advance
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job

PROCESS_ROWS = 2_000_000  # a smaller table is done before processes would have started
MOST_THREADS = 8  # more would only queue
WORKER_BYTES = 1e9  # what a process may need for one batch


class Worker:
    def __init__(self, threads: int) -> None:
        limits = dict.fromkeys(
            ["POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads)
        )
        self.threads = threads
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "boltzdiv_flows.runners.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | limits | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self.is_ready = False

    def run(self, step: Callable[[], Result]) -> Result:
        """If it never started, as in a program that embeds Python, the step runs here."""
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(pickle.dumps(step), self.process.stdin)
            self.process.stdin.flush()
            while (reply := pickle.load(self.process.stdout))[0] not in ("result", "error"):
                self.is_ready = True
                if reply[0] == "progress":
                    advance(*reply[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            if not self.is_ready and self.process.wait() > 0:
                return step()
            raise BoltzdivError(
                "A worker process was ended, most likely for lack of memory. Lower --threads or "
                "--batch-rows. Nothing was stored."
            ) from None
        if reply[0] == "error":
            raise reply[1]
        result: Result = reply[1]
        return result

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def __del__(self) -> None:
        with suppress(Exception), self.process:
            self.process.kill()


@dataclass(frozen=True)
class Shift:
    """The work on one step's items."""

    workers: int
    run: Callable[[Callable[[Job, Any], Any], Any], Any]
    """Call it from that many threads."""


class Crew:
    """Its processes serve step after step, until it is dismissed or dropped."""

    def __init__(self) -> None:
        self.idle: list[Worker] = []
        self.busy: list[Worker] = []
        self.lock = threading.Lock()

    @contextmanager
    def shift(self, job: Job, items: int) -> Iterator[Shift]:
        cores, apart = (
            job.settings.cores,
            job.rows >= PROCESS_ROWS and bool(sys.executable),
        )
        workers = max(min(cores, items, _affordable() if apart else MOST_THREADS), 1)
        job = replace(job, settings=replace(job.settings, threads=cores // workers))

        def run(step: Callable[[Job, Item], Result], item: Item) -> Result:
            work = partial(step, job, item)
            return self._run(work, cores // workers) if apart and workers > 1 else work()

        try:
            yield Shift(workers, run)
        except BaseException:
            self.dismiss()
            raise

    def dismiss(self) -> None:
        with self.lock:
            workers, self.idle, self.busy = self.idle + self.busy, [], []
        for worker in workers:
            worker.stop()

    def _run(self, work: Callable[[], Any], threads: int) -> Any:
        with self.lock:
            self.idle = [worker for worker in self.idle if worker.threads == threads]
            self.busy.append(worker := self.idle.pop() if self.idle else Worker(threads))
        try:
            return worker.run(work)
        finally:
            with self.lock:
                if worker in self.busy:
                    self.busy.remove(worker)
                    self.idle += [worker] * (worker.process.poll() is None)


def _affordable() -> int:
    """How many processes the memory of the machine, or of its container, has room for."""
    room = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return int(min(min(room) / WORKER_BYTES - 1, 1_000))

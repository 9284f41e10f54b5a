"""Worker processes, on loky's executor.

The standard library's process pools import the user's script again in each worker, which breaks a
script that has no main guard. loky does not. This module adds what loky lacks: workers that exit
when the main process dies, that leave Ctrl-C to the main process, and that report progress.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job import progress
from boltzdiv_flows.runners.environment import temporary_environment

# Importing loky registers it as the start method "loky". joblib has its own copy of loky under that
# name, and its workers lose track of their temporary files if they are started by ours.
_start_methods: dict[str, Any] = vars(multiprocessing.context)["_concrete_contexts"]
_registered_earlier = dict(_start_methods)
from loky.backend.context import LokyContext  # noqa: E402
from loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError  # noqa: E402

_start_methods.update(_registered_earlier)

Result = TypeVar("Result")

THREAD_LIMITS = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# loky would take one large batch for a memory leak, and restart the worker with a warning.
NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


class ProcessPool:
    """Workers that last until `shutdown`, or until the pool is garbage collected.

    The pool has an executor of its own, and leaves loky's reusable one to the user's program.
    """

    def __init__(self, workers: int, threads_per_worker: int) -> None:
        self.workers, self.threads_per_worker = workers, threads_per_worker
        self._executor: ProcessPoolExecutor | None = None
        # Workers send progress through this pipe. When its main end closes, they exit.
        main_end, self._worker_end = multiprocessing.Pipe()
        threading.Thread(target=_relay_progress, args=[main_end], daemon=True).start()

    def start(self) -> bool:
        """Start the workers. Returns False where none can start, as in a frozen application."""
        if not sys.executable or hasattr(sys, "frozen") or multiprocessing.current_process().daemon:
            return False
        # In a thread of its own, the start cannot be interrupted halfway by Ctrl-C.
        with suppress(OSError, RuntimeError), ThreadPoolExecutor(1) as thread:
            thread.submit(self._start_workers).result()
            return True
        return False

    def run(self, task: Callable[[], Result]) -> Result:
        """Run a task in a worker, and wait for its result. Many threads may call this at once."""
        assert self._executor
        try:
            result: Result = self._executor.submit(task).result()
        except TerminatedWorkerError:
            raise BoltzdivError(
                "A worker process was ended, most likely for lack of memory. Lower --threads or "
                "--batch-rows. Nothing was stored."
            ) from None
        return result

    def shutdown(self) -> None:
        """Kill the workers, even those that are running a task."""
        if self._executor:
            # loky does not wait for the thread that feeds its queue. If that thread frees the
            # queue's semaphores while Python exits, loky warns that they have leaked.
            queue = self._executor._call_queue
            self._executor.shutdown(kill_workers=True)
            if queue and queue._thread:
                queue._thread.join(timeout=5)
        self._worker_end.close()

    def _start_workers(self) -> None:
        # The children import the modules that we do, and none from the current folder.
        path = os.pathsep.join(filter(None, sys.path))
        with temporary_environment(PYTHONPATH=path, PYTHONSAFEPATH="1"):
            if os.name == "posix":
                resource_tracker.ensure_running()  # this unblocks SIGINT, so it must come first
                # Workers inherit the mask, so Ctrl-C cannot reach one that is still starting.
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            self._executor = ProcessPoolExecutor(
                self.workers,
                context=LokyContext(),
                initializer=_initialize_worker,
                initargs=[self._worker_end],
                env=dict.fromkeys(THREAD_LIMITS, str(self.threads_per_worker)) | NO_LEAK_CHECK,
            )
            first_task = self._executor.submit(os.getpid)  # loky starts the workers here
        first_task.result()


def _relay_progress(from_workers: Connection) -> None:
    with from_workers, suppress(EOFError, OSError):
        while True:
            progress.notify(from_workers.recv())


def _initialize_worker(to_main: Connection) -> None:
    def exit_with_main_process() -> None:
        with suppress(EOFError, OSError):
            to_main.recv()  # nothing is ever sent, so this waits until the other end closes
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)  # as in the main program: collecting during imports finds nothing
    threading.Thread(target=exit_with_main_process, daemon=True).start()
    progress.listeners.append(to_main.send)

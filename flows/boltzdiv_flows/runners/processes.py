"""Worker processes, since threads queue for the one interpreter.

The standard library's pools import the caller's script again, which would break any that has no
main guard, so these are started plainly and spoken to through pipes.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job.progress import PROGRESS_LOGGER

Result = TypeVar("Result")

PIPE_BYTES = 1 << 20
THREAD_LIMITS = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class WorkerLostError(BoltzdivError):
    """It ended in the middle of a step."""


class NoWorkerError(BoltzdivError):
    """None can be started, as in a program that embeds Python."""


class Worker:
    def __init__(self, threads: int) -> None:
        self.threads, self.owner = threads, os.getpid()
        path = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            if not sys.executable or hasattr(sys, "frozen"):
                raise NoWorkerError
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "boltzdiv_flows.runners.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(THREAD_LIMITS, str(threads)) | path,
            )
        except OSError:
            raise NoWorkerError from None
        assert self.process.stdin and self.process.stdout
        self.steps, self.replies, self.is_ready = self.process.stdin, self.process.stdout, False
        with suppress(ImportError, AttributeError, OSError):  # each refill wakes the other side
            import fcntl

            for pipe in (self.steps, self.replies):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

    def run(self, step: Callable[[], Result]) -> Result:
        try:
            pickle.dump(pickle.dumps(step, pickle.HIGHEST_PROTOCOL), self.steps)
            self.steps.flush()
            while (reply := pickle.load(self.replies))[0] not in ("result", "error"):
                self.is_ready = True
                if reply[0] == "progress" and logging.getLogger(PROGRESS_LOGGER).handlers:
                    logging.getLogger(PROGRESS_LOGGER).info(reply[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.stop()
            if not self.is_ready and self.process.returncode >= 0:
                raise NoWorkerError from None
            raise WorkerLostError(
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
        with suppress(Exception):
            if self.owner == os.getpid():  # a fork's copy leaves it alone
                with self.process:
                    self.process.kill()


class Workers:
    """As many as there are threads that call `run` at once. They stay until dismissed or dropped."""

    def __init__(self) -> None:
        self.idle: list[Worker] = []
        self.busy: list[Worker] = []
        self.lock = threading.Lock()

    def run(self, step: Callable[[], Result], threads: int = 1) -> Result:
        with self.lock:
            self.idle = [worker for worker in self.idle if worker.threads == threads]
            self.busy.append(worker := self.idle.pop() if self.idle else Worker(threads))
        try:
            return worker.run(step)
        finally:
            with self.lock:
                if worker in self.busy:
                    self.busy.remove(worker)
                    self.idle += [worker] * (worker.process.poll() is None)

    def dismiss(self) -> None:
        with self.lock:
            workers, self.idle, self.busy = self.idle + self.busy, [], []
        for worker in workers:
            worker.stop()

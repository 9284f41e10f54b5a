"""Run the per-batch tasks on a Dask cluster. All other steps stay in the flow's process."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.runners.prefect_settings import require_dask
from boltzdiv_flows.runners.prefect_tasks import PrefectRunner, run_batch_tasks

CONNECT_SECONDS = 10


class DaskRunner(PrefectRunner):
    def __init__(self, address: str) -> None:
        super().__init__()
        self.address = address

    def connect(self, stack: ExitStack) -> None:
        require_dask()
        from prefect_dask.task_runners import DaskTaskRunner

        # Dask logs several tracebacks when it loses its scheduler. Our own error says it in one line.
        def no_tracebacks(record: logging.LogRecord) -> bool:
            return not record.exc_info

        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            logger.addFilter(no_tracebacks)
            stack.callback(logger.removeFilter, no_tracebacks)
        try:
            self.cluster = DaskTaskRunner(
                address=self.address, client_kwargs={"timeout": CONNECT_SECONDS}
            )
            stack.enter_context(self.cluster)
            self.cluster.client.scheduler_info()  # connects now, before the input is read
            # Tasks are submitted in the flow's context. The context of a calling task, such as
            # "Ingest players", refers to this runner, which cannot be sent to a worker.
            self.flow_context = copy_context()
            return
        except (OSError, ValueError) as error:
            cause = str(error)
        # Raised outside the handler: with a connection error as its context, it would be reworded.
        raise BoltzdivError(
            f"No Dask scheduler answers at {self.address} ({cause}). Start one, or correct --dask."
        )

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        tasks = [partial(_run_on_worker, step, job, item) for item in items]
        try:
            # Wait for all results before yielding any. Until then, Dask may run a finished task
            # again if the worker that holds its result is lost.
            return iter(self.flow_context.run(list, run_batch_tasks(self.cluster, name, tasks)))
        except KilledWorker:
            problem = (
                "Several Dask workers died while running the same batch. Give them more memory, "
                "or lower --batch-rows."
            )
        except (Exception, asyncio.CancelledError) as error:
            was_cancelled = isinstance(error, asyncio.CancelledError | futures.CancelledError)
            is_scheduler_lost = was_cancelled or self.cluster.client.status != "running"
            if isinstance(error, BoltzdivError) or not is_scheduler_lost:
                raise
            problem = f"The Dask scheduler at {self.address} was lost. Start it, and run again."
        raise BoltzdivError(f"{problem} Nothing was stored.")


def _run_on_worker(step: Callable[[Job, Item], Result], job: Job, item: Item) -> Result:
    if not job.folder.is_dir():
        raise BoltzdivError(
            f"A worker cannot see {job.folder}. Put the store, or --scratch, on a file system that "
            "every Dask worker has mounted at the same path."
        )
    return step(job, item)

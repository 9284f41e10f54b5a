"""Run each batch's tasks on a Dask cluster."""

import logging
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError as FutureCancelled
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.runners.prefect_settings import require_dask
from boltzdiv_flows.runners.prefect_tasks import PrefectRunner, submitted

CONNECT_SECONDS = 10

# Dask logs a lost scheduler with tracebacks of its own; the error below says all that they do.
logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
logging.getLogger("distributed.batched").addFilter(lambda record: not record.exc_info)


class DaskRunner(PrefectRunner):
    def __init__(self, address: str) -> None:
        super().__init__()
        self.address = address

    def connect(self, stack: ExitStack) -> None:
        require_dask()
        from prefect_dask.task_runners import DaskTaskRunner

        try:
            self.cluster = DaskTaskRunner(
                address=self.address, client_kwargs={"timeout": CONNECT_SECONDS}
            )
            stack.enter_context(self.cluster)
            self.cluster.client.scheduler_info()  # connects now, before the input is read
            # A task's own context holds this runner, and could not be sent to a worker.
            self.context = copy_context()
            return
        except (OSError, ValueError) as error:
            cause = str(error)
        raise BoltzdivError(
            f"No Dask scheduler answers at {self.address} ({cause}). Start one, or correct --dask."
        )

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        steps = [partial(_where_reachable, step, job, item) for item in items]
        try:
            # All are awaited first: until then, losing a worker makes Dask redo its finished tasks.
            return iter(self.context.run(list, submitted(self.cluster, name, steps)))
        except KilledWorker:
            problem = "A batch ended several Dask workers in turn. Give them more memory, or lower --batch-rows."
        except (Exception, CancelledError) as error:
            is_lost = self.cluster.client.status != "running" or isinstance(
                error, CancelledError | FutureCancelled
            )
            if isinstance(error, BoltzdivError) or not is_lost:
                raise
            problem = f"The Dask scheduler at {self.address} was lost. Start it, and run again."
        raise BoltzdivError(f"{problem} Nothing was stored.")


def _where_reachable(step: Callable[[Job, Item], Result], job: Job, item: Item) -> Result:
    if not job.folder.is_dir():
        raise BoltzdivError(
            f"A worker cannot see {job.folder}. Put the store, or --scratch, on a file system that every "
            "Dask worker has mounted at the same path."
        )
    return step(job, item)

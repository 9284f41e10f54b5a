"""Run each batch's tasks on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from prefect_dask.task_runners import DaskTaskRunner

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job.runner import Item, Result
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.runners.prefect_tasks import PrefectRunner, submitted

CONNECT_SECONDS = 10


class DaskRunner(PrefectRunner):
    def __init__(self, address: str, stack: ExitStack) -> None:
        try:
            self.cluster = DaskTaskRunner(
                address=address, client_kwargs={"timeout": CONNECT_SECONDS}
            )
            stack.enter_context(self.cluster)
            self.cluster.client.scheduler_info()  # connects now, before the input is read
        except (OSError, ValueError) as error:
            raise BoltzdivError(
                f"No Dask scheduler answers at {address} ({error}). Start one, or correct --dask."
            ) from None

    def each(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        steps = [partial(_where_reachable, step, job, item) for item in items]
        # All are awaited first: until then, losing a worker makes Dask redo its finished tasks.
        yield from list(submitted(self.cluster, name, steps))


def _where_reachable(step: Callable[[Job, Item], Result], job: Job, item: Item) -> Result:
    if not job.folder.is_dir():
        raise BoltzdivError(
            f"A worker cannot see {job.folder}. Put the store on a file system that every "
            "Dask worker has mounted at the same path."
        )
    return step(job, item)

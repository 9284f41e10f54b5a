"""What the pipeline asks of whoever runs its steps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Protocol, TypeVar

from boltzdiv_flows.job.settings import Job

Item = TypeVar("Item")
Result = TypeVar("Result")


class Runner(Protocol):
    def connect(self, stack: ExitStack) -> None:
        """Reach whatever runs the steps, for as long as the stack lasts."""

    def release_workers(self) -> None:
        """Free the memory of whatever waits for further batches."""

    def with_retries(self, chore: Callable[[], Result]) -> Result:
        """Do something too small to be a step, with the retries that a step would get."""

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        """Run one step where the flow itself runs."""

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield each item's result, in order, once its step will not be run again."""

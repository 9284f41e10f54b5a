"""The interface between the pipeline and whatever runs its steps. `runners/` implements it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Protocol, TypeVar

from boltzdiv_flows.job.settings import Job

Item = TypeVar("Item")
Result = TypeVar("Result")


class Runner(Protocol):
    def connect(self, stack: ExitStack) -> None:
        """Get ready to run steps, and put any clean-up on the stack."""

    def release_workers(self) -> None:
        """Stop this machine's worker processes to free their memory. `map` starts new ones."""

    def with_retries(self, action: Callable[[], Result]) -> Result:
        """Run an action that is too small to be a named step, with the same retries as a step."""

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        """Run one step in the main process."""

    def map(
        self, name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item]
    ) -> Iterator[Result]:
        """Run a step on all items in parallel, and yield the results in the items' order.

        A step may run twice for one item, but never after that item's result was yielded. The
        caller may therefore delete an item's input files as soon as it has the result.
        """

"""How far a run has got, as plain lines for a log and as figures for a progress bar."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from boltzdiv_flows.job.runner import Item, Result, Runner
from boltzdiv_flows.job.settings import Job

PROGRESS_LOGGER = "boltzdiv.progress"

log = logging.getLogger("boltzdiv")
figures = logging.getLogger(PROGRESS_LOGGER)
"""Its records' messages are PhaseStarted and ItemAdvanced. They reach only its own handlers."""
figures.propagate = False
figures.setLevel(logging.INFO)

PROGRESS_LINE = {"is_step": True}
"""As a log line's `extra`: a progress bar says the same."""


class PhaseStarted(NamedTuple):
    phase: str
    items: int = 0
    """0 where nothing will be heard of it until it is done."""


class ItemAdvanced(NamedTuple):
    item: int
    part: float
    """A further part of that item is done."""


def start_phase(phase: str, items: int = 0) -> None:
    _tell(PhaseStarted(phase, items))


def report_progress(item: int, part: float) -> None:
    _tell(ItemAdvanced(item, part))


def _tell(news: PhaseStarted | ItemAdvanced) -> None:
    if figures.handlers:
        figures.info(news)


def map_with_progress(
    name: str, step: Callable[[Job, Item], Result], job: Job, items: Sequence[Item], runner: Runner
) -> Iterator[Result]:
    start_phase(name, len(items))
    for done, result in enumerate(runner.map(name, step, job, items), 1):
        report_progress(done - 1, 1.0)
        yield result
        if done * 5 // len(items) > (done - 1) * 5 // len(items):
            log.info("%s: %s of %s batches done", name, done, len(items), extra=PROGRESS_LINE)

"""Report how far a run has got: as log lines, and as events for a progress bar."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # `boltzdiv --help` imports this module, and must not load DuckDB
    from boltzdiv_flows.job.runner import Item, Result, Runner
    from boltzdiv_flows.job.settings import Job

log = logging.getLogger("boltzdiv")

FIRST_PHASE, LAST_PHASE = "Start", "Done"
"""A progress bar may be shown from the first of these phases to the second."""
LOG_LINES_PER_PHASE = 5

PROGRESS_LINE = {"is_progress": True}
"""Pass this as a log call's `extra` if a progress bar makes the line unnecessary."""
ALWAYS_SHOWN = {"always": True}
"""Pass this as a log call's `extra` to show the line even in the first moments of a command."""


class PhaseStarted(NamedTuple):
    """The run has entered a phase. `items` is 0 if the phase will report no progress."""

    phase: str
    items: int = 0


class ItemAdvanced(NamedTuple):
    """A further `fraction` of one item of the current phase is done."""

    item: int
    fraction: float


ProgressEvent = PhaseStarted | ItemAdvanced

listeners: list[Callable[[ProgressEvent], None]] = []
"""Each is called with every event of this process, from any thread."""


def start_phase(phase: str, items: int = 0) -> None:
    notify(PhaseStarted(phase, items))


def report_progress(item: int, fraction: float) -> None:
    notify(ItemAdvanced(item, fraction))


def notify(event: ProgressEvent) -> None:
    for listener in listeners:
        listener(event)


def map_with_progress(
    name: str,
    step: "Callable[[Job, Item], Result]",
    job: "Job",
    items: "Sequence[Item]",
    runner: "Runner",
) -> "Iterator[Result]":
    """`runner.map` as a phase of its own, which reports each item that is finished."""
    start_phase(name, len(items))
    lines_logged = 0
    for done, result in enumerate(runner.map(name, step, job, items), 1):
        report_progress(done - 1, 1.0)
        yield result
        lines_due = done * LOG_LINES_PER_PHASE // len(items)
        if lines_due > lines_logged:
            log.info("%s: %s of %s batches done", name, done, len(items), extra=PROGRESS_LINE)
            lines_logged = lines_due

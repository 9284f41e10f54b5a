"""Show progress and warnings on stderr: a progress bar on a terminal, and else plain lines."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from boltzdiv.cli.progress_estimate import ProgressEstimate
from boltzdiv_errors import escape_lines
from boltzdiv_flows.job import progress

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

log = logging.getLogger("boltzdiv")

QUIET_SECONDS = 1.5  # a command that takes less than this shows no progress
BAR_COLUMNS = 30


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the package's log messages and progress events while the block runs."""
    handler = ProgressHandler()
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    progress.listeners.append(handler.on_event)
    try:
        yield
    finally:
        progress.listeners.remove(handler.on_event)
        log.removeHandler(handler)
        log.propagate = True
        if handler.bar:
            handler.bar.stop()


class ProgressHandler(logging.Handler):
    """Prints log messages. During a local run on a terminal, it also shows a progress bar."""

    def __init__(self) -> None:
        super().__init__()
        self.started_at = time.monotonic()
        self.bar: ProgressBar | None = None

    def emit(self, record: logging.LogRecord) -> None:
        elapsed = time.monotonic() - self.started_at
        is_due = elapsed >= QUIET_SECONDS or hasattr(record, "always")
        if record.levelno >= logging.WARNING:
            self._print(f"warning: {record.getMessage()}")
        elif is_due and not (self.bar and hasattr(record, "is_progress")):
            self._print(f"[{elapsed:5.1f} s] {record.getMessage()}")

    def on_event(self, event: progress.ProgressEvent) -> None:
        if event == progress.PhaseStarted(progress.FIRST_PHASE):
            if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
                self.bar = ProgressBar(self.started_at)
        elif self.bar and event == progress.PhaseStarted(progress.LAST_PHASE):
            self.bar.stop()
        elif self.bar:
            self.bar.estimate.update(event, time.monotonic())

    def _print(self, line: str) -> None:
        line = escape_lines(line)
        if self.bar and self.bar.live:
            # `out` prints above the bar, and neither wraps the line nor reads it as markup.
            self.bar.live.console.out(line, highlight=False)
        else:
            print(line, file=sys.stderr, flush=True)


class ProgressBar:
    """A bar that appears after QUIET_SECONDS. Only then is rich imported, which takes time."""

    def __init__(self, started_at: float) -> None:
        self.estimate = ProgressEstimate(started_at)
        self.live: Live | None = None
        self._shown_fraction = 0.0
        self._timer = threading.Timer(started_at + QUIET_SECONDS - time.monotonic(), self._show)
        self._timer.start()

    def stop(self) -> None:
        """Erase the bar, or keep it from appearing."""
        self._timer.cancel()
        self._timer.join()
        if self.live:
            self.live.stop()

    def _show(self) -> None:
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        self.live = Live(
            console=console,
            get_renderable=lambda: self._render(console.width),
            transient=True,
            redirect_stdout=False,
        )
        self.live.start(refresh=True)
        console.show_cursor()  # otherwise a killed run would leave the cursor hidden

    def _render(self, columns: int) -> "RenderableType":
        from rich import progress_bar, table, text

        fraction, seconds_left = self.estimate.at(time.monotonic())
        # The bar never moves back, and is never full while the run goes on.
        self._shown_fraction = max(self._shown_fraction, min(fraction, 0.99))
        minutes, seconds = divmod(int(seconds_left) + 1, 60)
        time_left = f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
        label = f"{self._shown_fraction:3.0%}  about {time_left} left  {self.estimate.phase}"
        # A terminal echoes Ctrl-C as two characters, which must still fit on the line.
        width = max(min(columns - len(label) - 4, BAR_COLUMNS), 1)
        row = table.Table.grid(table.Column(), table.Column(no_wrap=True), padding=(0, 1))
        row.add_row(progress_bar.ProgressBar(1, self._shown_fraction, width), text.Text(label))
        return row

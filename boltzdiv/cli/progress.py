"""Progress on stderr: plain lines for a log, and a bar with the time left for a terminal."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

QUIET_SECONDS = 1.5  # work shorter than this shows no progress
REDRAW_SECONDS = 0.2
# Each phase's usual part of a large run. Others are given OTHER as they come.
PHASES = {
    "Start": 2,
    "Read": 26,
    "Check ids": 1,
    "Partition": 14,
    "Fix pools": 2,
    "Solve": 27,
    "Publish": 28,
}
OTHER = 25
PRIOR = 0.15
UNHEARD = 0.9  # a phase that sends no news is never shown as further along than this


class Estimate:
    """The time left, from the pace of the phase in hand and of those before it."""

    def __init__(self, now: float) -> None:
        self.start = self.since = now
        self.ahead = dict(PHASES)
        self.phase, self.weight, self.behind = "", 0, 0
        self.items: list[float] = []

    def begin(self, phase: str, items: int, now: float) -> None:
        self.items = [0.0] * items
        if phase == self.phase:
            return
        self.behind += self.weight
        self.phase, self.since, self.weight = phase, now, self.ahead.get(phase, OTHER)
        if phase in self.ahead:  # those before it were skipped
            later = list(self.ahead)[list(self.ahead).index(phase) + 1 :]
            self.ahead = {name: self.ahead[name] for name in later}

    def advance(self, item: int, part: float) -> None:
        if item < len(self.items):
            self.items[item] = min(self.items[item] + part, 1.0)

    def at(self, now: float) -> tuple[float, float]:
        """The part of the run that is done, and the seconds left."""
        spent, done = now - self.since, sum(self.items) / max(len(self.items), 1)
        pace, ahead = (self.since - self.start) / max(self.behind, 1), sum(self.ahead.values())
        if not done and len(self.items) < 2 and self.phase != "Solve":  # the engine sends news
            done = min(spent / max(pace * self.weight, 1e-9), UNHEARD)
        # Early in a phase its own pace says little, so the usual one counts too.
        prior = PRIOR if self.behind else 0.0
        own = (1 - done) * (spent + prior * pace * self.weight) / max(done + prior, 1e-9)
        if self.behind < PHASES["Read"]:  # too little lies behind to tell a pace
            pace = (now - self.start + own) / (self.behind + self.weight)
        return (self.behind + done * self.weight) / (
            self.behind + self.weight + ahead
        ), own + pace * ahead


class Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.start = time.monotonic()
        self.estimate: Estimate | None = None
        """Set once a run on this machine begins, if stderr is a terminal."""
        self.drawn, self.shown = 0, 0.0
        self.ended = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        elapsed = time.monotonic() - self.start
        if record.name == "boltzdiv.progress":
            self._hear(record.msg)
        elif record.levelno >= logging.WARNING:
            self._say(f"warning: {record.getMessage()}")
        elif self.estimate and getattr(record, "is_step", False):
            return
        elif elapsed > QUIET_SECONDS or getattr(record, "always", False):
            self._say(f"[{elapsed:5.1f} s] {record.getMessage()}")

    def end(self) -> None:
        self.ended.set()
        self.acquire()
        self._draw("")
        self.release()

    def _hear(self, news: Any) -> None:
        phase, now = getattr(news, "phase", None), time.monotonic()
        if phase == "Start" and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self.estimate = Estimate(self.start)
            threading.Thread(target=self._keep_drawing, args=[self.estimate], daemon=True).start()
        if self.estimate is None:
            return
        if phase == "Done":
            self.ended.set()
            self._draw("")
        elif phase:
            self.estimate.begin(phase, news.items, self.start if phase == "Start" else now)
        else:
            self.estimate.advance(*news)

    def _keep_drawing(self, estimate: Estimate) -> None:
        while not self.ended.wait(REDRAW_SECONDS):
            self.acquire()
            try:
                if (
                    spent := time.monotonic() - self.start
                ) > QUIET_SECONDS and not self.ended.is_set():
                    self._draw(self._bar(estimate.phase, *estimate.at(self.start + spent)))
            finally:
                self.release()

    def _bar(self, phase: str, done: float, left: float) -> str:
        self.shown = max(self.shown, min(done, 0.99))
        minutes, seconds = divmod(int(left) + 1, 60)
        rest = f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"
        columns = 80
        with suppress(OSError):
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or columns
        width = min(max(columns - 48, 5), 30)
        filled = "#" * int(self.shown * width)
        return f"[{filled:-<{width}}] {self.shown:3.0%}  about {rest} left  {phase}"[: columns - 1]

    def _say(self, line: str) -> None:
        self._draw("")
        print(line, file=sys.stderr, flush=True)

    def _draw(self, bar: str) -> None:
        if bar or self.drawn:
            print(f"\r{bar:<{self.drawn}}", end="" if bar else "\r", file=sys.stderr, flush=True)
            self.drawn = len(bar)


@contextmanager
def showing_progress() -> Iterator[None]:
    log, figures, handler = (
        logging.getLogger("boltzdiv"),
        logging.getLogger("boltzdiv.progress"),
        Progress(),
    )
    log.setLevel(logging.INFO)
    log.propagate = False
    for logger in (log, figures):
        logger.addHandler(handler)
    try:
        yield
    finally:
        handler.end()
        for logger in (log, figures):
            logger.removeHandler(handler)
        log.propagate = True

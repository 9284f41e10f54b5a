"""A worker process: it runs the steps that come in on stdin, and ends as soon as that closes."""

import logging
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import Any, BinaryIO

from boltzdiv_flows.job.progress import PROGRESS_LOGGER


class Replies(logging.Handler):
    """Each is a kind and a value: "ready", "progress", "result" or "error"."""

    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self.pipe, self.sending = pipe, threading.Lock()

    def send(self, kind: str, value: Any = None) -> None:
        reply = pickle.dumps((kind, value), pickle.HIGHEST_PROTOCOL)
        with self.sending:
            self.pipe.write(reply)
            self.pipe.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send("progress", record.msg)


def _listen(steps: "queue.Queue[bytes]") -> None:
    """However the parent ends, no worker outlives it."""
    try:
        while True:
            steps.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _portable(error: Exception) -> Exception:
    error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    return error


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to deal with
    replies, steps = Replies(os.fdopen(os.dup(1), "wb")), queue.Queue[bytes]()
    os.dup2(2, 1)
    logging.getLogger(PROGRESS_LOGGER).addHandler(replies)
    threading.Thread(target=_listen, args=[steps], daemon=True).start()
    replies.send("ready")
    while step := steps.get():
        try:
            replies.send("result", pickle.loads(step)())
        except Exception as error:
            replies.send("error", _portable(error))


if __name__ == "__main__":
    main()

"""Run a Python module until it ends or stdin closes, which it does however the parent dies."""

import os
import runpy
import signal
import sys
import threading


def _wait_for_the_parent() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_wait_for_the_parent, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

"""Run a Python module, and kill its whole process group when the parent process ends.

Usage: python -m boltzdiv_flows.runners.parent_watchdog MODULE [ARGUMENT ...]

The parent starts this in a new session, with a pipe as stdin. The operating system closes that
pipe however the parent ends, even by SIGKILL.
"""

import os
import runpy
import signal
import sys
import threading


def _kill_group_when_stdin_closes() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_kill_group_when_stdin_closes, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

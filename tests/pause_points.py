"""Run the real command up to a named point and pause it there, so that a test can kill it.

A point is something that the run is about to do, or has just done, after the name of its phase:

    Solve: starts
    Solve: before os.rename players_0.parquet
    Publish: before COMMIT
    Publish: after INSERT INTO boltzdiv_data.players

The file operations come from Python's audit events. SQL statements are points only from the phase
"Publish" on. A test gives a glob pattern, and the first point that matches it counts.
"""

import json
import os
import re
import resource
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

import duckdb

from boltzdiv import cli
from boltzdiv_flows.job import progress
from workspace import finish, wait_for

FILE_EVENTS = {"os.mkdir": 0, "os.rename": 1, "os.link": 1, "os.remove": 0, "os.rmdir": 0}
"""For each event, the position of the argument that holds the path."""
WRITING_SQL = re.compile(r"(INSERT|CREATE|UPDATE|DELETE|ALTER|DROP|COPY|COMMIT|CHECKPOINT)\b")


@contextmanager
def paused_at(workspace, point, *arguments):
    """Yield the command's process once it waits at the point. It is killed afterwards."""
    process, reached = start(workspace, {"pause": point}, *arguments), workspace.folder / "paused"
    try:
        wait_for(lambda: reached.exists() or process.poll() is not None, pause=0.02)
        assert reached.exists(), f"the run never reached {point!r}: {finish(process)}"
        reached.unlink()
        yield process
    finally:
        process.kill()
        process.communicate()


def kill_at(workspace, point, *arguments):
    with paused_at(workspace, point, *arguments) as process:
        process.kill()
        assert process.wait() == -signal.SIGKILL


def kill_in_write(workspace, point, offset, *arguments):
    """From the point on, the first write that passes this offset in any file kills the command.

    The kernel does that, so it also works in the middle of DuckDB's own writes.
    """
    result = finish(start(workspace, {"limit": point, "offset": offset}, *arguments))
    assert result.code == -signal.SIGXFSZ, result


def all_points(workspace, *arguments):
    """Run the command to its end, and return the points that it passed."""
    assert finish(start(workspace, {}, *arguments)).code == 0
    return json.loads((workspace.folder / "points.json").read_text())


def start(workspace, plan, *arguments):
    command = [sys.executable, __file__, json.dumps(plan), *workspace.arguments(arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=workspace.folder, **pipes)


class Tracer:
    """Lives in the command's process, and carries out the plan when its point is reached."""

    def __init__(self, plan):
        self.plan, self.phase, self.points = plan, None, []
        self.interrupted = threading.Event()

    def reach(self, event):
        if self.phase is None:
            return
        self.points.append(point := f"{self.phase}: {event}")
        if self.is_due("pause", point):
            Path("paused").touch()
            while not self.interrupted.wait(0.05):
                pass
        if self.is_due("limit", point):
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # Python ignores it by default
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (self.plan["offset"], self.plan["offset"]))

    def is_due(self, action, point):
        """True only once, even if several threads reach matching points."""
        return fnmatchcase(point, self.plan.get(action, "")) and self.plan.pop(action, None)

    def on_progress(self, event):
        if isinstance(event, progress.PhaseStarted):
            self.phase = event.phase
            self.reach("starts")

    def on_audit_event(self, event, arguments):
        if event in FILE_EVENTS:
            path = os.fsdecode(arguments[FILE_EVENTS[event]])
            if "__pycache__" not in path:
                self.reach(f"before {event} {Path(path).name}")

    def on_interrupt(self, *_):
        """As Python's own handler, but it also lets a paused thread go on."""
        self.interrupted.set()
        raise KeyboardInterrupt

    def traced(self, execute):
        def execute_between_points(connection, query, *arguments, **options):
            text = " ".join(str(query).split()[:6])
            is_point = self.phase and self.phase.startswith("Publish") and WRITING_SQL.match(text)
            if is_point and text == "COMMIT":
                self.reach("before COMMIT")
            result = execute(connection, query, *arguments, **options)
            if is_point:
                self.reach(f"after {text}")
            return result

        return execute_between_points


def main(plan, arguments):
    tracer = Tracer(plan)
    signal.signal(signal.SIGINT, tracer.on_interrupt)
    progress.listeners.append(tracer.on_progress)
    sys.addaudithook(tracer.on_audit_event)
    duckdb.DuckDBPyConnection.execute = tracer.traced(duckdb.DuckDBPyConnection.execute)
    code = cli.main(arguments)
    tracer.phase = None
    Path("points.json").write_text(json.dumps(tracer.points))
    return code


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1]), sys.argv[2:]))

"""A terminal gets a progress bar with the time left. Anything else gets plain lines."""

import os
import pty
import re
import select
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from boltzdiv.cli import progress as cli_progress
from boltzdiv.cli.progress_estimate import PHASE_WEIGHTS, ProgressEstimate
from boltzdiv_engine.solve import solve
from boltzdiv_engine.validation import make_problem
from boltzdiv_flows.job.progress import ItemAdvanced, PhaseStarted
from workspace import PAPER, finish

ESCAPE_CODE = r"\x1b\[[\d;?]*[A-Za-z]"
SOLVING = r"(\d+)%  about [\d min]+ s left  Solve"
MARKUP = "[bold]Sales[/red] :smile: " + "long " * 30

# The command, with no quiet time. It waits for a line on stdin when it starts to solve, and again
# once the bar has been told that a quarter of the solving is done.
PAUSING_COMMAND = f"""
import logging, sys
from boltzdiv.cli import main, progress as cli_progress
from boltzdiv_flows.job import progress
cli_progress.QUIET_SECONDS = 0
notify, solved = progress.notify, None

def notify_and_pause(event):
    global solved
    notify(event)
    if event == progress.PhaseStarted("Solve", 1):
        solved = 0
        input()
        logging.getLogger("boltzdiv").warning({MARKUP!r})
    elif solved is not None and solved < 0.25:
        solved += event.fraction
        assert solved < 1, "the engine reported nothing before it was done"
        if solved >= 0.25:
            input()

progress.notify = notify_and_pause
sys.exit(main(sys.argv[1:]))"""


class Terminal:
    """Our end of a pseudo-terminal, and all that was written to it."""

    def __init__(self, descriptor):
        self.descriptor, self.raw = descriptor, b""

    @property
    def text(self):
        return re.sub(ESCAPE_CODE, "", self.raw.decode(errors="replace"))

    def read_until(self, condition):
        """Also returns when the other end closes, which Linux reports as an error."""
        with suppress(OSError):
            while not condition():
                assert select.select([self.descriptor], [], [], 180)[0], self.text
                more = os.read(self.descriptor, 4_096)
                if not more:
                    break
                self.raw += more

    def percentages(self):
        return [int(number) for number in re.findall(SOLVING, self.text)]


@contextmanager
def on_a_terminal(script, arguments):
    ours, theirs = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("TTY_")}
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=theirs,
        text=True,
        env=environment | {"TERM": "xterm", "COLUMNS": "80"},
    ) as process:
        os.close(theirs)
        try:
            yield process, Terminal(ours)
        finally:
            process.kill()
            os.close(ours)


def test_a_bar_moves_while_one_group_is_solved(workspace):
    scenario = workspace.large_scenario(5_000, 1, players__cap="2 * need")
    with on_a_terminal(PAUSING_COMMAND, workspace.arguments(["run", scenario])) as (run, terminal):
        terminal.read_until(terminal.percentages)
        print(file=run.stdin, flush=True)
        terminal.read_until(lambda: len(set(terminal.percentages())) > 1)
        print(file=run.stdin, flush=True)
        terminal.read_until(lambda: False)
        result = finish(run)
    assert result.code == 0
    assert "Divided" in result.out
    assert len(set(terminal.percentages())) > 1
    assert terminal.percentages() == sorted(terminal.percentages())
    assert "batches done" not in terminal.text
    assert f"warning: {MARKUP}".encode() in terminal.raw  # neither styled nor wrapped
    assert terminal.raw.endswith(b"\x1b[1A\x1b[2K")  # up one line, and erase it


@pytest.mark.slow
def test_a_quick_run_on_a_terminal_shows_nothing_and_does_not_import_rich(workspace):
    script = """
import sys
from boltzdiv.cli import main, progress
progress.QUIET_SECONDS = 3_600
assert main(sys.argv[1:]) == 0
assert "rich" not in sys.modules"""
    arguments = workspace.arguments(["run", workspace.scenario(PAPER)])
    with on_a_terminal(script, arguments) as (run, terminal):
        terminal.read_until(lambda: False)
        assert (finish(run).code, terminal.text) == (0, "")


def test_a_log_gets_plain_lines_without_rich(workspace, monkeypatch):
    monkeypatch.setattr(cli_progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(cli_progress, "ProgressBar", None)  # the only user of rich
    result = workspace.cli("run", workspace.scenario(PAPER))
    assert "Solve: 1 of 1 batches done" in result.err
    assert all(re.match(r"\[ *[\d.]+ s\] ", line) for line in result.err.splitlines())


def test_help_imports_nothing_heavy():
    script = """
import sys
from boltzdiv.cli import main
main([])
print({"rich", "loky", "duckdb", "numpy"} & sys.modules.keys())"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


def test_the_time_left_is_exact_for_a_run_at_the_usual_pace():
    estimate, phase_start, total = ProgressEstimate(0), 0, 3 * sum(PHASE_WEIGHTS.values())
    for phase, weight in PHASE_WEIGHTS.items():
        estimate.update(PhaseStarted(phase, 4), phase_start)
        estimate.update(ItemAdvanced(0, 1.0), phase_start)
        now = phase_start + 3 * weight / 4
        assert estimate.at(now) == pytest.approx((now / total, total - now))
        phase_start += 3 * weight


def test_the_bar_does_not_run_ahead_of_the_engine():
    estimate = ProgressEstimate(0)
    estimate.update(PhaseStarted("Read"), 0)
    estimate.update(PhaseStarted("Solve", 1), 1)
    assert estimate.at(60)[0] == estimate.at(1)[0]


def test_the_engine_reports_all_its_work_in_small_steps():
    fractions, (potential, need) = [], np.random.default_rng(0).lognormal(size=(2, 5_000))
    solve(
        make_problem(None, potential, need, need.sum(), cap=2 * need), on_progress=fractions.append
    )
    assert len(fractions) > 5
    assert min(fractions) > 0
    assert sum(fractions) == pytest.approx(1)


def test_a_long_search_still_reports_progress_near_its_end():
    fractions, (potential, need) = [], np.random.default_rng(0).lognormal(size=(2, 5_000))
    problem = make_problem(None, potential, need, 0.05 * need.sum(), cap=0.3, utility="normal")
    solve(problem, on_progress=fractions.append)
    assert len(fractions) > 200
    assert min(fractions) > 1e-5

"""A terminal gets a bar with the time left; anything else gets plain lines."""

import os
import pty
import re
from contextlib import suppress

import numpy as np
import pytest

from boltzdiv.cli.progress import PHASES, Estimate
from boltzdiv_engine.solve import solve
from boltzdiv_engine.validation import make_problem
from workspace import finish


@pytest.fixture
def one_slow_group(workspace):
    return workspace.large_scenario(
        150_000, 1, model__utility="logistic", model__steepness=15, players__cap="3 * need"
    )


def test_a_bar_moves_while_one_group_is_solved(workspace, one_slow_group):
    ours, theirs = pty.openpty()
    run = workspace.start("run", one_slow_group, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
        while more := terminal.read(4_096):
            shown += more
    said = finish(run)
    solving = [
        int(done)
        for done in re.findall(rb"\r\[#*-+\] +(\d+)%  about [\d min]+ s left  Solve", shown)
    ]
    assert (said.code, "Divided" in said.out, b"batches done" in shown) == (0, True, False)
    assert len(set(solving)) > 3
    assert solving == sorted(solving)
    assert re.search(rb"\r +\r$", shown)  # it is wiped at the end


def test_a_log_gets_plain_lines(workspace, one_slow_group):
    said = workspace.shell("run", one_slow_group)
    assert "Solve: 1 of 1 batches done" in said.err
    assert all(re.match(r"\[ *[\d.]+ s\] ", line) for line in said.err.splitlines())


def test_the_engine_tells_of_all_its_work_bit_by_bit():
    parts, (potential, need) = [], np.random.default_rng(0).lognormal(size=(2, 5_000))
    solve(make_problem(None, potential, need, need.sum(), cap=2 * need), on_progress=parts.append)
    assert (len(parts) > 5, min(parts) > 0, sum(parts)) == (True, True, pytest.approx(1))


def test_the_time_left_is_exact_for_a_run_at_the_usual_pace():
    estimate, now, total = Estimate(0), 0, 3 * sum(PHASES.values())
    for phase, weight in PHASES.items():
        estimate.begin(phase, 4, now)
        estimate.advance(0, 1.0)
        spent = now + 3 * weight / 4
        assert estimate.at(spent) == pytest.approx((spent / total, total - spent))
        now += 3 * weight


def test_the_bar_does_not_run_ahead_of_the_engine():
    estimate = Estimate(0)
    estimate.begin("Read", 0, 0)
    estimate.begin("Solve", 1, 1)
    assert estimate.at(60)[0] == estimate.at(1)[0]


def test_a_long_search_still_tells_of_progress_near_its_end():
    parts, (potential, need) = [], np.random.default_rng(0).lognormal(size=(2, 5_000))
    problem = make_problem(None, potential, need, 0.05 * need.sum(), cap=0.3, utility="normal")
    solve(problem, on_progress=parts.append)
    assert (len(parts) > 200, min(parts) > 1e-5) == (True, True)

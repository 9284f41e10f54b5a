"""Solve very many small groups in several processes. This one works too, so it never waits for others to start."""

import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from boltzdiv_engine.arrays import BLOCK_ROWS, Ints
from boltzdiv_engine.blocks import plan_blocks
from boltzdiv_engine.choosing import REGIMES
from boltzdiv_engine.cores import usable_cores
from boltzdiv_engine.problem import Problem
from boltzdiv_engine.processes import Workers
from boltzdiv_engine.solve import Solution, solve

LEAST_ROWS = 1_000_000  # fewer are done before a process would have started
IDLE_SECONDS = 30  # so long the processes wait for another call
BY_GROUP = ("beta", "total_utility", "slope_at_zero", "ceiling_utility", "regime", "unallocated")


class Helpers(Workers):
    def __init__(self) -> None:
        super().__init__()
        self.timer: threading.Timer | None = None

    def stay(self) -> None:
        if self.timer:
            self.timer.cancel()

    def linger(self) -> None:
        self.stay()
        self.timer = threading.Timer(IDLE_SECONDS, self.dismiss)
        self.timer.daemon = True
        self.timer.start()


@cache
def _helpers(process: int) -> Helpers:
    """A forked process gets its own."""
    return Helpers()


def solve_apart(problem: Problem, threads: int | None, with_ceiling: bool) -> Solution:
    """As `solve`, to the bit, which it leaves a problem to if that is small or has large groups."""
    cores = threads or usable_cores()
    if (
        cores == 1
        or len(problem.need) < LEAST_ROWS
        or problem.sizes.max() > BLOCK_ROWS
        or problem.utility.reads_need
    ):
        return solve(problem, threads=threads, with_ceiling=with_ceiling)
    groups, goods = problem.pool.shape
    found: dict[str, Any] = {name: np.empty(groups) for name in BY_GROUP[:4]}
    found |= {"regime": np.empty(groups, REGIMES.dtype), "unallocated": np.empty((groups, goods))}
    by_good = np.empty((goods, len(problem.need))).T
    waiting, helpers = deque(some for some, _ in plan_blocks(problem.sizes)), _helpers(os.getpid())

    def work(run: Callable[[Callable[[], Solution]], Solution], some: Ints) -> None:
        part = run(partial(_solve_part, problem.only(some), with_ceiling))
        by_good[problem.rows_of(some)] = part.by_good
        for name, values in found.items():
            values[some] = getattr(part, name)

    def help_out(busy: threading.Lock) -> None:
        """Whatever goes wrong, the block is put back, and it is for this process to fail or not."""
        with suppress(Exception):
            helpers.run(_has_started)
            with busy:
                while (some := _next(waiting)) is not None:
                    try:
                        work(helpers.run, some)
                    except BaseException:
                        waiting.append(some)
                        raise

    locks = [threading.Lock() for _ in range(min(cores, len(waiting)) - 1)]
    helpers.stay()
    for lock in locks:
        threading.Thread(target=help_out, args=[lock], daemon=True).start()
    try:
        for lock in (threading.Lock(), *locks):
            with lock:
                while (some := _next(waiting)) is not None:
                    work(lambda step: step(), some)
    finally:
        waiting.clear()
        helpers.linger()
    allocation = sum(by_good.T[1:], by_good[:, 0])
    return Solution(
        **found,
        allocation=allocation,
        by_good=by_good,
        traces=np.zeros((0, 2, 0)),
        marginal_rate=None,
    )


def _has_started() -> None:
    """To run this, a worker must import the engine."""


def _next(waiting: deque[Ints]) -> Ints | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _solve_part(problem: Problem, with_ceiling: bool) -> Solution:
    """Without what can be worked out again more cheaply than it is sent."""
    return replace(solve(problem, threads=1, with_ceiling=with_ceiling), allocation=np.zeros(0))

"""Work through a problem's blocks on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from boltzdiv_engine.arrays import Ints, Spread
from boltzdiv_engine.cores import usable_cores
from boltzdiv_engine.model.blocks import Block, plan_blocks
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Curve
from boltzdiv_engine.objective.box_constrained import BoundedCurve
from boltzdiv_engine.objective.unconstrained import FreeCurve

Result = TypeVar("Result")

# Smaller blocks all go to one thread. Side by side they would do little but queue for the interpreter.
THREADED_ROWS = 32_768


def curve_of(block: Block, spread: Spread) -> Curve:
    return BoundedCurve(block, spread) if block.problem.is_bounded else FreeCurve(block, spread)


def each_block(
    problem: Problem, work: Callable[[Block, Spread], Result], threads: int | None
) -> list[Result]:
    """Threads take whole blocks, or the tiles of one if there are too few blocks to go round. In no order."""
    plans, threads = list(plan_blocks(problem.sizes)), threads or usable_cores()

    def on_block(plan: tuple[Ints, int], spread: Spread = map) -> Result:
        with np.errstate(all="ignore"):  # underflow is by design; results are checked afterwards
            np.setbufsize(512)  # NumPy would copy short lanes into a longer buffer to broadcast
            return work(Block(problem, *plan), spread)

    # glibc hands freed memory back and faults it in again, at several times the cost of the
    # arithmetic, until it has once seen a large allocation freed. This one is never touched.
    np.empty(4_000_000)
    with ThreadPoolExecutor(threads) as pool:

        def over_threads(function: Callable[[Any], Any], items: Any) -> Any:
            items = list(items)
            if len(items) == 1:
                return map(function, items)
            return pool.map(np.errstate(all="ignore")(function), items)

        try:
            large = [plan for plan in plans if len(plan[0]) * plan[1] >= THREADED_ROWS]
            if len(large) >= threads > 1:
                small = [plan for plan in plans if len(plan[0]) * plan[1] < THREADED_ROWS]
                together = pool.submit(list, map(on_block, small))
                return [*pool.map(on_block, large), *together.result()]
            return [on_block(plan, over_threads if threads > 1 else map) for plan in plans]
        finally:
            pool.shutdown(cancel_futures=True)

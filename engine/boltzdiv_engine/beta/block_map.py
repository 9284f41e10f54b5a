"""Apply a function to every block of a problem, on several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints, MapFn
from boltzdiv_engine.cores import usable_cores
from boltzdiv_engine.model.blocks import Block, plan_blocks, t_of
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Objective
from boltzdiv_engine.objective.box_constrained import BoxConstrainedObjective
from boltzdiv_engine.objective.unconstrained import UnconstrainedObjective

Result = TypeVar("Result")

# Blocks with fewer players all go to one thread. On several they would mostly wait for the GIL.
THREADED_ROWS = 32_768


def objective_of(block: Block, map_fn: MapFn) -> Objective:
    if block.problem.is_bounded:
        return BoxConstrainedObjective(block, map_fn)
    return UnconstrainedObjective(block, map_fn)


def allocation_at(problem: Problem, beta: Floats) -> Floats:
    """Return each member's amount of the only good at each group's β, without computing utility."""
    allocation = np.empty(len(problem.need))

    def allocate(block: Block, map_fn: MapFn) -> None:
        objective = objective_of(block, map_fn)
        t = t_of(beta[block.groups], block.half_range, objective.t_limit)
        block.scatter(objective.allocate(t)[0][0], allocation)

    map_blocks(problem, allocate, threads=1)
    return allocation


def map_blocks(
    problem: Problem, function: Callable[[Block, MapFn], Result], threads: int | None
) -> list[Result]:
    """Call `function(block, map_fn)` for each block, and return the results in no set order.

    Each thread takes whole blocks. If there are fewer large blocks than threads, the blocks run
    one after another, and `map_fn` gives their tiles to the threads.
    """
    plans, threads = list(plan_blocks(problem.sizes)), threads or usable_cores()

    def on_block(plan: tuple[Ints, int], map_fn: MapFn = map) -> Result:
        with np.errstate(all="ignore"):  # underflow is by design; results are checked afterwards
            np.setbufsize(512)  # NumPy would copy short rows into a longer buffer to broadcast
            return function(Block(problem, *plan), map_fn)

    # glibc returns freed memory to the system and faults it in again, at several times the cost of
    # the arithmetic, until it has seen one large allocation freed. This one is never touched.
    np.empty(4_000_000)
    with ThreadPoolExecutor(threads) as executor:

        def threaded_map(of_tile: Callable[[Any], Any], items: Any) -> Any:
            items = list(items)
            if len(items) == 1:
                return map(of_tile, items)
            return executor.map(np.errstate(all="ignore")(of_tile), items)

        try:
            large = [plan for plan in plans if len(plan[0]) * plan[1] >= THREADED_ROWS]
            if len(large) >= threads > 1:
                small = [plan for plan in plans if len(plan[0]) * plan[1] < THREADED_ROWS]
                small_results = executor.submit(list, map(on_block, small))
                return [*executor.map(on_block, large), *small_results.result()]
            return [on_block(plan, threaded_map if threads > 1 else map) for plan in plans]
        finally:
            executor.shutdown(cancel_futures=True)

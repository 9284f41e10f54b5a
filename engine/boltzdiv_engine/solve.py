"""Solve every group of a problem, block by block, on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boltzdiv_engine.arrays import Bools, Floats, Ints, ratio
from boltzdiv_engine.balances import CurveScales
from boltzdiv_engine.blocks import Block, plan_blocks
from boltzdiv_engine.bounded import BoundedCurve
from boltzdiv_engine.ceiling import ceiling_utility
from boltzdiv_engine.curve import MAX_HALVINGS, Curve
from boltzdiv_engine.fine_search import fine_search
from boltzdiv_engine.free import FreeCurve, Spread
from boltzdiv_engine.problem import Problem
from boltzdiv_engine.search import search
from boltzdiv_errors import InputError

REGIMES = np.array(["fixed", "indifferent", "zero", "infinite", "interior"])
# Where U(β) is traced, in multiples of β*, or of 2 / range where β* is 0 or infinite.
TRACE = np.concatenate([np.linspace(0, 2, 17), [2.25, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10]])


@dataclass(frozen=True)
class Solution:
    """One entry per group, or per player where it says so."""

    beta: Floats
    regime: NDArray[np.str_]
    total_utility: Floats
    slope_at_zero: Floats
    unallocated: Floats
    """(groups, goods)"""
    allocation: Floats
    """(players,), per member"""
    by_good: Floats
    """(players, goods)"""
    ceiling_utility: Floats
    """NaN unless asked for and defined."""
    traces: Floats
    """(traced groups, 2, points): β and U(β)"""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def solve(
    problem: Problem,
    *,
    threads: int | None = None,
    with_ceiling: bool = False,
    traced: Bools | None = None,
) -> Solution:
    """Find β* and the allocations. `traced` marks the groups whose U(β) is wanted."""
    groups, goods = problem.pool.shape
    traced = np.zeros(groups, dtype=bool) if traced is None else traced
    trace_row = np.cumsum(traced) - 1
    beta, total, slope, ceiling = np.full((4, groups), np.nan)
    regime = np.empty(groups, dtype=np.int8)
    unallocated = np.empty((groups, goods))
    by_good = np.empty((goods, len(problem.need)))
    traces = np.empty((int(traced.sum()), 2, len(TRACE)))

    def solve_block(plan: tuple[Ints, int], spread: Spread) -> None:
        with np.errstate(all="ignore"):  # underflow is by design; the result is checked below
            np.setbufsize(512)  # NumPy would copy short lanes into a longer buffer to broadcast
            block = Block(problem, *plan)
            here = block.groups
            bounded = problem.floor is not None or problem.cap is not None
            curve = BoundedCurve(block) if bounded else FreeCurve(block, spread)
            found = _settle(block, curve)
            beta[here], regime[here], slope[here] = found.beta, found.regime, found.slope
            total[here], unallocated[here] = found.total, found.unallocated
            for good, laid in enumerate(found.by_good):
                block.scatter(laid, by_good[good])
            if with_ceiling:
                ceiling[here] = np.maximum(ceiling_utility(block, curve), total[here])
            if (lanes := np.flatnonzero(traced[here])).size:
                traces[trace_row[here[lanes]]] = _trace(block, curve, lanes, beta[here[lanes]])

    _run_blocks(solve_block, list(plan_blocks(problem.sizes)), threads or usable_cores())
    allocation = sum(by_good[1:], by_good[0])
    if not (np.isfinite(total).all() and np.isfinite(allocation.max())):
        raise InputError(
            "The pool, weights and needs are so far apart that an allocation or a utility "
            "passes 1e308. Express them in more alike units."
        )
    return Solution(
        beta, REGIMES[regime], total, slope, unallocated, allocation, by_good.T, ceiling, traces
    )


def _run_blocks(
    work: Callable[[tuple[Ints, int], Spread], None], plans: list[tuple[Ints, int]], threads: int
) -> None:
    """Threads take whole blocks, or the tiles of one if there are too few blocks to go round."""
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
            if len(plans) >= threads > 1:
                list(pool.map(lambda plan: work(plan, map), plans))
            else:
                for plan in plans:
                    work(plan, over_threads if threads > 1 else map)
        finally:
            pool.shutdown(cancel_futures=True)


class _Settled(NamedTuple):
    beta: Floats
    regime: Ints
    """Its index in REGIMES."""
    slope: Floats
    """dU/dβ at 0."""
    total: Floats
    by_good: list[Floats]
    unallocated: Floats


def _settle(block: Block, curve: Curve) -> _Settled:
    half_range, given = block.half_range, block.problem.beta
    if given is None:
        t, slope = search(curve)
    else:
        t = given[block.groups] * half_range * 2
    if given is not None or isinstance(curve, BoundedCurve):
        # A bound may start or stop binding exactly at 0, and the slope meant is the one after.
        slope = curve.probe(np.full(len(t), 1e-11 * isinstance(curve, BoundedCurve))).slope
    t = np.where(half_range > 0, t, 0.0)
    by_good, unallocated = curve.allocate(np.minimum(t, curve.horizon))
    appraisal = curve.appraise(by_good)
    unsure = appraisal.is_flat | (curve.halvings == MAX_HALVINGS)
    lanes = np.flatnonzero(unsure & (half_range > 0) & (curve.horizon > 0) & (curve.even > 0))
    if given is None and curve.utility.tails and len(lanes):
        some = curve.take(lanes)
        first = np.minimum(t[lanes], some.horizon)
        best = fine_search(CurveScales(some), some.utility.stride, 0 * first, some.horizon, first)
        t[lanes] = np.where(best == some.horizon, np.inf, best)
        by_good, unallocated = curve.allocate(np.minimum(t, curve.horizon))
        appraisal = curve.appraise(by_good)
    if given is None:
        beta = ratio(t / 2, half_range)
        regime = np.select([half_range == 0, t == 0, t == np.inf], [1, 2, 3], 4)
    else:
        beta, regime = given[block.groups], np.zeros(len(t), dtype=np.int64)
    return _Settled(beta, regime, slope * half_range * 2, appraisal.total, by_good, unallocated)


def _trace(block: Block, curve: Curve, lanes: Ints, beta: Floats) -> Floats:
    half_range = block.half_range[lanes]
    unit = np.where((beta > 0) & (beta < np.inf), beta, 1 / np.where(half_range > 0, half_range, 1))
    curve = curve.take(lanes)
    betas = TRACE[:, None] * unit
    values = [curve.probe(np.minimum(at * half_range * 2, curve.horizon)).value for at in betas]
    return np.array([betas, values]).transpose(2, 0, 1)

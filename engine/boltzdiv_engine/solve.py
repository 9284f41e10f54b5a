"""Solve every group of a problem, block by block, on all cores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from boltzdiv_engine.analysis.marginal_rates import Margins
from boltzdiv_engine.analysis.upper_bound import ceiling_utility
from boltzdiv_engine.arrays import Bools, Floats, Ints, Spread
from boltzdiv_engine.beta.block_map import curve_of, each_block
from boltzdiv_engine.beta.select import REGIMES, choose
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Curve
from boltzdiv_engine.shared_beta.search import SharedBeta
from boltzdiv_errors import InputError

# Where U(β) is traced, in multiples of β*, or of 2 / range where β* is 0 or infinite.
TRACE = np.concatenate([np.linspace(0, 2, 17), [2.25, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10]])
# How many rounds a search takes is not known beforehand. This many is usual for a stride of 1. No
# fewer are ever taken to be left, nor fewer than are done, as some searches take hundreds.
USUAL_ROUNDS = 12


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
    marginal_rate: Floats | None
    """(players,), where the problem has `raised`."""


def solve(
    problem: Problem,
    *,
    threads: int | None = None,
    with_ceiling: bool = False,
    traced: Bools | None = None,
    shared: SharedBeta | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Solution:
    """Find β* and the allocations. `traced` marks the groups whose U(β) is wanted.

    `shared` is a β that was chosen for these groups together with others. `on_progress` is given each
    further part of the work as it is done; within a group that is an estimate.
    """
    if shared:
        problem = replace(problem, beta=np.full(len(problem.sizes), shared.beta))
    groups, goods = problem.pool.shape
    traced = np.zeros(groups, dtype=bool) if traced is None else traced
    trace_row = np.cumsum(traced) - 1
    beta, total, slope, ceiling = np.full((4, groups), np.nan)
    regime = np.empty(groups, dtype=np.int8)
    unallocated = np.empty((groups, goods))
    by_good = np.empty((goods, len(problem.need)))
    traces = np.empty((int(traced.sum()), 2, len(TRACE)))

    rates = None if problem.higher_income is None else np.empty(len(problem.need))

    def solve_block(block: Block, spread: Spread) -> None:
        here, curve = block.groups, curve_of(block, spread)
        left = problem.sizes[here].sum() / len(problem.need)
        rounds = USUAL_ROUNDS / block.utility.stride * (1 if curve.is_smooth else 2)
        rounds += len(TRACE) * traced[here].any()
        done = count(1)

        def after_round() -> None:
            nonlocal left, rounds
            on_progress(left / rounds)
            left, rounds = left - left / rounds, max(rounds - 1, USUAL_ROUNDS, next(done))

        found = choose(block, curve, spread, after_round)
        beta[here], regime[here], slope[here] = found.beta, found.regime, found.slope
        total[here], unallocated[here] = found.total, found.unallocated
        for good, laid in enumerate(found.by_good):
            block.scatter(laid, by_good[good])
        if rates is not None:
            block.scatter(Margins(block, curve).rates(found.beta), rates)
        if with_ceiling:
            ceiling[here] = np.maximum(ceiling_utility(block, curve), total[here])
        if (lanes := np.flatnonzero(traced[here])).size:
            traces[trace_row[here[lanes]]] = _trace(
                block, curve, lanes, beta[here[lanes]], after_round
            )
        on_progress(left)

    each_block(problem, solve_block, threads)
    if shared:
        regime[:] = shared.regime
    allocation = sum(by_good[1:], by_good[0])
    if not (np.isfinite(total).all() and np.isfinite(allocation.max())):
        raise InputError(
            "The pool, weights and needs are so far apart that an allocation or a utility "
            "passes 1e308. Express them in more alike units."
        )
    return Solution(
        beta,
        REGIMES[regime],
        total,
        slope,
        unallocated,
        allocation,
        by_good.T,
        ceiling,
        traces,
        rates,
    )


def _trace(
    block: Block, curve: Curve, lanes: Ints, beta: Floats, on_progress: Callable[[], None]
) -> Floats:
    half_range = block.half_range[lanes]
    unit = np.where((beta > 0) & (beta < np.inf), beta, 1 / np.where(half_range > 0, half_range, 1))
    curve = curve.take(lanes)
    betas = TRACE[:, None] * unit
    values, point = [], None
    for at in betas:
        point = curve.probe(np.minimum(at * half_range * 2, curve.horizon), point)
        values.append(point.value)
        on_progress()
    return np.array([betas, values]).transpose(2, 0, 1)

"""The engine's entry point: find β and the allocations of every group of a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from boltzdiv_engine.analysis.marginal_rates import MarginalRates
from boltzdiv_engine.analysis.upper_bound import ceiling_utility
from boltzdiv_engine.arrays import Bools, Floats, Ints, MapFn
from boltzdiv_engine.beta.block_map import map_blocks, objective_of
from boltzdiv_engine.beta.select import REGIMES, choose_beta
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Objective
from boltzdiv_engine.shared_beta.search import SharedBeta
from boltzdiv_errors import InputError

# The points at which U(β) is traced for a chart (Fig. 2). They are multiples of β*, or of
# 2 / (the range of potentials) if β* is 0 or infinite.
CURVE_POINTS = np.concatenate([np.linspace(0, 2, 17), [2.25, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10]])
# For reporting progress: the usual number of rounds of a search whose log_step is 1. Some searches
# take hundreds, so the rounds still to come are estimated as at least this, and at least those done.
USUAL_ROUNDS = 12


@dataclass(frozen=True)
class Solution:
    """Each array has one entry per group, unless its shape is given."""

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
    """The highest U of any division. It is NaN unless it was asked for and is defined."""
    traces: Floats
    """(traced groups, 2, points): β and U(β)"""
    marginal_rate: Floats | None
    """(players,), if the problem has a `higher_income`."""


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

    `shared` is a β that was already chosen for these groups together with others. `on_progress`
    receives each further fraction of the work as it is done; within a block that is an estimate.
    """
    if shared:
        problem = replace(problem, beta=np.full(len(problem.sizes), shared.beta))
    group_count, goods = problem.pool.shape
    traced = np.zeros(group_count, dtype=bool) if traced is None else traced
    trace_row = np.cumsum(traced) - 1
    beta, total, slope, ceiling = np.full((4, group_count), np.nan)
    regime = np.empty(group_count, dtype=np.int8)
    unallocated = np.empty((group_count, goods))
    by_good = np.empty((goods, len(problem.need)))
    traces = np.empty((int(traced.sum()), 2, len(CURVE_POINTS)))

    rates = None if problem.higher_income is None else np.empty(len(problem.need))

    def solve_block(block: Block, map_fn: MapFn) -> None:
        groups, objective = block.groups, objective_of(block, map_fn)
        remaining = problem.sizes[groups].sum() / len(problem.need)
        rounds = USUAL_ROUNDS / block.utility.log_step * (1 if objective.is_smooth else 2)
        to_trace = np.flatnonzero(traced[groups])
        if len(to_trace):
            rounds += len(CURVE_POINTS)
        done = count(1)

        def on_round() -> None:
            nonlocal remaining, rounds
            on_progress(remaining / rounds)
            remaining -= remaining / rounds
            rounds = max(rounds - 1, USUAL_ROUNDS, next(done))

        found = choose_beta(block, objective, map_fn, on_round)
        beta[groups], regime[groups], slope[groups] = found.beta, found.regime, found.slope_at_zero
        total[groups], unallocated[groups] = found.total_utility, found.unallocated
        for good, amounts in enumerate(found.by_good):
            block.scatter(amounts, by_good[good])
        if rates is not None:
            block.scatter(MarginalRates(block, objective).at(found.beta), rates)
        if with_ceiling:
            ceiling[groups] = np.maximum(ceiling_utility(block, objective), total[groups])
        if len(to_trace):
            trace = _trace(block, objective, to_trace, found.beta[to_trace], on_round)
            traces[trace_row[groups[to_trace]]] = trace
        on_progress(remaining)

    map_blocks(problem, solve_block, threads)
    if shared:
        regime[:] = shared.regime
    allocation = sum(by_good[1:], by_good[0])
    if not (np.isfinite(total).all() and np.isfinite(allocation.max())):
        raise InputError(
            "The pool, weights and needs are so far apart that an allocation or a utility "
            "passes 1e308. Express them in units of more similar size."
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
    block: Block, objective: Objective, groups: Ints, beta: Floats, on_round: Callable[[], None]
) -> Floats:
    """Evaluate U at the points of CURVE_POINTS, for these groups of the block."""
    half_range = block.half_range[groups]
    unit = np.where((beta > 0) & (beta < np.inf), beta, 1 / np.where(half_range > 0, half_range, 1))
    objective = objective.take(groups)
    betas = CURVE_POINTS[:, None] * unit
    values, point = [], None
    for at in betas:
        point = objective.value_and_slope(np.minimum(at * half_range * 2, objective.t_limit), point)
        values.append(point.value)
        on_round()
    return np.array([betas, values]).transpose(2, 0, 1)

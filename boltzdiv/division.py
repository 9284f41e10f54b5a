"""Divide arrays, with no files and no store."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.model.utility import OwnUtility
from boltzdiv_engine.shared_beta.batch_queries import answer
from boltzdiv_engine.shared_beta.search import SharedBeta
from boltzdiv_engine.shared_beta.search import shared_beta as search_shared
from boltzdiv_engine.solve import solve
from boltzdiv_engine.validation import make_problem
from boltzdiv_errors import InputError


@dataclass(frozen=True)
class Division:
    """One group's division. Amounts are per member."""

    beta: float
    """inf where the best division is the limit."""
    regime: str
    """fixed, indifferent, limited, closest, zero, infinite or interior."""
    total_utility: float
    allocation: Floats
    """(players,)"""
    by_good: Floats
    """(players, goods)"""
    unallocated: float
    """What caps, or goods that nobody wants, left over."""
    slope_at_zero: float
    """dU/dβ at 0."""
    ceiling_utility: float | None
    """The best U of any division; None unless there is one good and tanh or strain."""


@dataclass(frozen=True)
class Divisions:
    """Many groups' divisions: as Division, with one entry per group in place of each number."""

    beta: Floats
    regime: NDArray[np.str_]
    total_utility: Floats
    allocation: Floats
    by_good: Floats
    unallocated: Floats
    slope_at_zero: Floats
    ceiling_utility: Floats | None
    """None unless asked for; NaN where it is not defined."""


def divide(
    potential: ArrayLike,
    need: ArrayLike,
    pool: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    preferences: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    endowment: ArrayLike | None = None,
    floor: ArrayLike | None = None,
    cap: ArrayLike | None = None,
    utility: str | OwnUtility = "tanh",
    steepness: float = 4.0,
    beta: float | str | None = None,
    size: ArrayLike | None = None,
    beta_min: float | None = None,
    beta_max: float | None = None,
    baseline: ArrayLike | None = None,
) -> Division:
    """Divide a pool among one group, at the β that maximises its total utility or a given one.

    `preferences` is (players, goods), and `pool` then has one entry per good. `utility` names a
    family or is your own vectorised u(x, need), non-decreasing and within [-1, 1]. At β = 0 shares
    follow `size`. `beta="closest"` seeks the β whose amounts come closest to `baseline`.
    """
    many = divide_groups(
        None,
        potential,
        need,
        pool,
        weight=weight,
        preferences=preferences,
        saturation=saturation,
        endowment=endowment,
        floor=floor,
        cap=cap,
        utility=utility,
        steepness=steepness,
        beta=beta,
        size=size,
        beta_min=beta_min,
        beta_max=beta_max,
        baseline=baseline,
        ceiling=True,
    )
    ceiling = np.nan if many.ceiling_utility is None else float(many.ceiling_utility[0])
    return Division(
        beta=float(many.beta[0]),
        regime=str(many.regime[0]),
        total_utility=float(many.total_utility[0]),
        allocation=many.allocation,
        by_good=many.by_good,
        unallocated=float(many.unallocated[0]),
        slope_at_zero=float(many.slope_at_zero[0]),
        ceiling_utility=None if np.isnan(ceiling) else ceiling,
    )


def divide_groups(
    sizes: ArrayLike | None,
    potential: ArrayLike,
    need: ArrayLike,
    pool: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    preferences: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    endowment: ArrayLike | None = None,
    floor: ArrayLike | None = None,
    cap: ArrayLike | None = None,
    utility: str | OwnUtility = "tanh",
    steepness: float = 4.0,
    beta: ArrayLike | None = None,
    size: ArrayLike | None = None,
    beta_min: ArrayLike | None = None,
    beta_max: ArrayLike | None = None,
    baseline: ArrayLike | None = None,
    shared_beta: bool = False,
    ceiling: bool = False,
    threads: int | None = None,
) -> Divisions:
    """Divide many groups at once. Rows lie group after group, `sizes` of them in each.

    `pool` has one entry per group, or is (groups, goods). `beta` and its limits may differ by
    group. `shared_beta` finds one β for all, which maximises the sum of their utilities.
    `ceiling` adds `ceiling_utility`. `threads` defaults to all cores and never changes the result.
    """
    if threads is not None and not (isinstance(threads, int) and threads >= 1):
        raise InputError(f"threads is {threads!r}. Give a whole number of 1 or more.")
    problem = make_problem(
        sizes,
        potential,
        need,
        pool,
        weight=weight,
        preferences=preferences,
        saturation=saturation,
        endowment=endowment,
        floor=floor,
        cap=cap,
        utility=utility,
        steepness=steepness,
        beta=beta,
        size=size,
        beta_min=beta_min,
        beta_max=beta_max,
        baseline=baseline,
    )
    shared = _shared(problem, threads) if shared_beta else None
    solution = solve(problem, threads=threads, with_ceiling=ceiling, shared=shared)
    return Divisions(
        beta=solution.beta,
        regime=solution.regime,
        total_utility=solution.total_utility,
        allocation=solution.allocation,
        by_good=solution.by_good,
        unallocated=solution.unallocated.sum(axis=1),
        slope_at_zero=solution.slope_at_zero,
        ceiling_utility=solution.ceiling_utility if ceiling else None,
    )


def _shared(problem: Problem, threads: int | None) -> SharedBeta | None:
    if problem.beta is not None:
        if len(set(problem.beta)) > 1:
            raise InputError("beta differs by group, and shared_beta asks for one. Drop either.")
        return None
    low = 0.0 if problem.beta_min is None else float(problem.beta_min.max())
    high = np.inf if problem.beta_max is None else float(problem.beta_max.min())
    if low > high:
        raise InputError(
            f"No shared β is within every group's limits ({low:g} > {high:g}). Widen them."
        )
    return search_shared(
        partial(answer, problem, threads=threads),
        problem.search_problem.utility,
        low,
        high,
        is_bounded=problem.is_bounded,
        is_closest=problem.baseline is not None,
    )

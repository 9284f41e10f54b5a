"""The public functions that divide plain arrays, with no scenario, files or store."""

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
from boltzdiv_errors import InputError, whole_number


@dataclass(frozen=True)
class Division:
    """The result of `divide`. Allocations are for one member of each row.

    Attributes
    ----------
    beta : float
        The β that was used. It is `inf` if total utility is highest in the limit of large β.
    regime : str
        How β came about: "fixed" (you gave it), "indifferent" (β changes nothing), "limited"
        (it is at `beta_min` or `beta_max`), "closest" (it fits the baseline best), "zero",
        "infinite", or "interior" (a maximum between those two).
    total_utility : float
        The sum of all members' utilities (Eq. 9 of the paper).
    allocation : ndarray of shape (players,)
        What each player gets, summed over the goods.
    by_good : ndarray of shape (players, goods)
        What each player gets of each good.
    unallocated : float
        The part of the pool that is left over because of caps, or because nobody wants a good.
    slope_at_zero : float
        The derivative of total utility with respect to β, at β = 0.
    ceiling_utility : float or None
        The highest total utility that any division within the floors and caps could reach.
        None unless there is one good and the utility is "tanh" or "strain".
    """

    beta: float
    regime: str
    total_utility: float
    allocation: Floats
    by_good: Floats
    unallocated: float
    slope_at_zero: float
    ceiling_utility: float | None


@dataclass(frozen=True)
class Divisions:
    """The result of `divide_groups`. See `Division` for the meaning of each attribute.

    Attributes
    ----------
    beta, regime, total_utility, unallocated, slope_at_zero : ndarray of shape (groups,)
        One entry for each group.
    allocation : ndarray of shape (players,)
        What each player gets, in the order of the input.
    by_good : ndarray of shape (players, goods)
        What each player gets of each good.
    ceiling_utility : ndarray of shape (groups,) or None
        None unless `ceiling=True` was given. NaN for a group where it is not defined.
    """

    beta: Floats
    regime: NDArray[np.str_]
    total_utility: Floats
    allocation: Floats
    by_good: Floats
    unallocated: Floats
    slope_at_zero: Floats
    ceiling_utility: Floats | None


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
    """Divide a pool among one group of players.

    A player's share is proportional to ``size * exp(beta * potential)``. By default β is the
    value that maximises the group's total utility, given everyone's need.

    Each of `need`, `weight`, `saturation`, `endowment`, `floor`, `cap`, `size` and `baseline` is
    either one number for all players or one number for each.

    Parameters
    ----------
    potential : array_like of shape (players,)
        What a larger share is given for, such as a contribution or a rating.
    need : array_like
        The amount at which a player is largely satisfied: 76% under the default utility.
    pool : float or array_like of shape (goods,)
        The amount to divide. With `preferences`, one amount for each good.
    weight : array_like, default 1
        How many identical members each player stands for.
    preferences : array_like of shape (players, goods), optional
        How much each player wants each good. Each row is scaled to sum to 1.
    saturation : array_like, default 1
        A factor on each player's utility, which is then the most that it can reach.
    endowment : array_like, default 0
        What each player already has. Utility is measured on endowment plus allocation.
    floor, cap : array_like, optional
        The least and the most that a player may get. None or NaN means no bound.
    utility : str or callable, default "tanh"
        "tanh", "logistic", "normal", "gamma", "strain" (for dividing a burden), or your own
        vectorised function ``u(x, need)``, which must be non-decreasing and within [-1, 1].
    steepness : float, default 4
        How steeply the "logistic", "normal" and "gamma" utilities rise near the need.
    beta : float or str, optional
        A number fixes β. "closest" chooses the β whose allocations are closest to `baseline`
        by least squares. None or "optimal" chooses the β with the highest total utility.
    size : array_like, default 1
        What shares are proportional to at β = 0, such as salary or population.
    beta_min, beta_max : float, optional
        Limits within which β is chosen.
    baseline : array_like, optional
        The amounts that ``beta="closest"`` aims for. None or NaN means unknown.

    Returns
    -------
    Division
        The allocations, β and total utility.

    Raises
    ------
    InputError
        If an argument has the wrong shape or an invalid value, or the floors exceed the pool.

    Examples
    --------
    The five players of the paper, for whom it reports β = 0.0288 and a total utility of 3.66:

    >>> import boltzdiv
    >>> result = boltzdiv.divide(potential=[5, 10, 20, 25, 40], need=[4, 10, 24, 34, 53], pool=100)
    >>> round(result.beta, 4), round(result.total_utility, 2)
    (0.0288, 3.66)

    At β = ln 2, each point of potential doubles a share:

    >>> import math
    >>> boltzdiv.divide([0, 1, 2], need=30, pool=70, beta=math.log(2)).allocation
    array([10., 20., 40.])
    """
    divisions = divide_groups(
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
    ceiling = np.nan if divisions.ceiling_utility is None else float(divisions.ceiling_utility[0])
    return Division(
        beta=float(divisions.beta[0]),
        regime=str(divisions.regime[0]),
        total_utility=float(divisions.total_utility[0]),
        allocation=divisions.allocation,
        by_good=divisions.by_good,
        unallocated=float(divisions.unallocated[0]),
        slope_at_zero=float(divisions.slope_at_zero[0]),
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
    """Divide many groups at once, each with its own pool.

    This is much faster than calling `divide` for each group.

    Parameters
    ----------
    sizes : array_like of shape (groups,) or None
        The number of players in each group. The per-player arguments list the first group's
        players, then the second's, and so on. None puts all players in one group.
    potential, need, weight, preferences, saturation, endowment, floor, cap, size, baseline
        As in `divide`, for the players of all groups.
    pool : array_like of shape (groups,) or (groups, goods)
        The amount that each group divides.
    utility, steepness
        As in `divide`. All groups use the same utility.
    beta, beta_min, beta_max : array_like, optional
        As in `divide`, but each may also hold one number for each group.
    shared_beta : bool, default False
        Use one β for all groups: the one that maximises the sum of their total utilities.
    ceiling : bool, default False
        Also compute `Divisions.ceiling_utility`.
    threads : int, optional
        How many threads to use; by default one for each core. It never changes the result.

    Returns
    -------
    Divisions
        Each player's allocation, and each group's β and total utility.

    Raises
    ------
    InputError
        If an argument has the wrong shape or an invalid value, or a group's floors exceed its pool.

    Examples
    --------
    Two players share 6 and three share 14. At β = ln 2, each point of potential doubles a share:

    >>> import math
    >>> import boltzdiv
    >>> result = boltzdiv.divide_groups(
    ...     [2, 3], potential=[0, 1, 0, 1, 2], need=5, pool=[6, 14], beta=math.log(2)
    ... )
    >>> result.allocation
    array([2., 4., 2., 4., 8.])
    """
    if threads is not None:
        threads = whole_number("threads", threads)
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
    shared = _find_shared_beta(problem, threads) if shared_beta else None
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


def _find_shared_beta(problem: Problem, threads: int | None) -> SharedBeta | None:
    """Search within the limits of every group. Return None if the caller has fixed β."""
    if problem.beta is not None:
        if len(set(problem.beta)) > 1:
            raise InputError(
                "beta differs by group, but shared_beta asks for one β. Drop one of them."
            )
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

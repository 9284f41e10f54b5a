"""Round amounts to whole units by the largest remainder method (Hamilton's method)."""

from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, ratio
from boltzdiv_engine.beta.block_map import allocation_at
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.model.utility import utility_of

# Beyond this count, a float cannot tell one unit from the next.
MAX_UNITS = 2**52
REL_ERROR = 1e-15  # the relative error of a few products and quotients


class Shares(NamedTuple):
    """The rows of a Boltzmann division that is to be rounded. Each value is for a whole row."""

    amount: Floats
    potential: Floats
    size: Floats
    floor: Floats
    cap: Floats
    low: Ints
    """The fewest units that the row should get."""
    high: Ints
    """The most. It is below `low` if no whole number of units lies between the floor and the cap."""

    @classmethod
    def of(cls, problem: Problem, amount: Floats, low: Ints, high: Ints) -> "Shares":
        weight = np.ones(len(amount)) if problem.weight is None else problem.weight
        size = weight if problem.size is None else weight * problem.size
        floor = weight * (0 if problem.floor is None else problem.floor)
        cap = weight * np.where(weight > 0, np.inf if problem.cap is None else problem.cap, 0)
        return cls(amount, problem.potential, size, floor, cap, low, high)

    def take(self, rows: Bools | Ints) -> "Shares":
        return Shares._make([column[rows] for column in self])


def whole_units(amounts: Floats, unit: float) -> Ints:
    """Return how many whole units each amount holds, as decimal arithmetic would count them.

    In floats 1.15 / 0.01 is 114.99999999999999, so a count within rounding error of a whole number
    is taken to be that number.
    """
    counts = amounts / unit
    return np.floor(counts + np.minimum(REL_ERROR * counts, 0.25)).astype(np.int64)


def snap_to_units(amounts: Floats, unit: float | Floats) -> Floats:
    """Round the amounts that are within a millionth of a unit of a whole number of units.

    11670 - 11600.01 is 69.98999999999978 in floats, which would otherwise be paid as 69.98.
    """
    with np.errstate(all="ignore"):
        counts = amounts / unit
        miss = np.abs(counts - np.round(counts))
        return np.where((miss < 1e-6) & (miss > 4e-16 * counts), np.round(counts) * unit, amounts)


def apportion(sizes: Ints, amounts: Floats, units: Ints, unit: float) -> Ints:
    """Round each row's amount to whole units so that each group adds up to its `units`.

    Equal remainders go to the earlier row. A row that is already a whole number of units, such as
    one at a bound, stays as it is.
    """
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    counts, exact = whole_units(amounts, unit), amounts / unit
    remainder = exact - counts
    is_whole = np.abs(remainder) <= REL_ERROR * exact
    # This loop runs once, unless the counts are so large that their rounding errors reach a unit.
    while (left := units - np.add.reduceat(counts, starts)).any():
        sign = np.sign(left)[group]
        eligible: Bools = np.where(sign > 0, amounts > 0, counts > 0)
        due = np.minimum(np.abs(left), np.add.reduceat(eligible, starts))
        if not due.any():
            raise ArithmeticError("units are left over in a group that was allocated nothing")
        counts += sign * _largest_remainders(
            sizes, sign * remainder - 2.0 * is_whole, eligible, due, exact
        )
    return counts


def apportion_within(sizes: Ints, shares: Shares, beta: Floats, units: Ints, unit: float) -> Ints:
    """As `apportion`, but keep each row from `low` to `high` units wherever that is possible.

    A group in which `apportion` breaks a bound is divided again within the rounded bounds, at its
    β. So the other rows make up the difference in proportion to their shares. Units that no row
    has room for are not paid. If a group's lows add up to more than its units, each low is reduced
    to at most the row's rounded-down amount.
    """
    counts, starts = apportion(sizes, shares.amount, units, unit), np.cumsum(sizes) - sizes
    is_violated = np.logical_or.reduceat((counts < shares.low) | (counts > shares.high), starts)
    if not is_violated.any():
        return counts
    rows = np.repeat(is_violated, sizes)
    sizes, units, shares = sizes[is_violated], units[is_violated], shares.take(rows)
    starts = np.cumsum(sizes) - sizes
    low, high = np.minimum(shares.low, shares.high), np.maximum(shares.low, shares.high)
    is_infeasible = np.repeat(np.add.reduceat(low, starts) > units, sizes)
    low = np.where(is_infeasible, np.minimum(low, whole_units(shares.amount, unit)), low)
    shares = shares._replace(low=low, high=high)
    exact = _divide_again(sizes, shares, beta[is_violated], units, unit)
    whole = whole_units(exact, 1)

    def shifted(by: Ints) -> Ints:
        return np.clip(whole + np.repeat(by, sizes), low, high)

    # Bisect for the largest shift, common to all rows, that keeps the group within its units.
    # It is 0 unless the rows that can take a share are full, or the counts are too large for floats.
    max_shift = np.abs(units - np.add.reduceat(whole, starts)) + 1
    lower, upper = -max_shift, max_shift + 1
    while (upper - lower > 1).any():
        middle = (lower + upper) // 2
        within = np.add.reduceat(shifted(middle), starts) <= units
        lower, upper = np.where(within, middle, lower), np.where(within, upper, middle)
    paid = shifted(lower)
    eligible = shifted(lower + 1) > paid
    due = np.clip(units - np.add.reduceat(paid, starts), 0, np.add.reduceat(eligible, starts))
    # Of the rows that have a fraction, those furthest below their first amount are rounded up.
    priority = np.where(exact - whole > 1e-6, shares.amount / unit - whole, -MAX_UNITS)
    counts[rows] = paid + _largest_remainders(sizes, priority, eligible, due, exact)
    return counts


def unit_bounds(floors: Floats, caps: Floats, unit: float) -> tuple[Ints, Ints]:
    """Return the fewest units that meet each floor, and the most units that stay within each cap."""
    low, high = (np.clip(bound / unit, 0, MAX_UNITS) for bound in (floors, caps))
    low = np.ceil(low - np.minimum(2 * REL_ERROR * low, 0.25))
    high = np.floor(high + np.minimum(2 * REL_ERROR * high, 0.25))
    return low.astype(np.int64), high.astype(np.int64)


def _divide_again(sizes: Ints, shares: Shares, beta: Floats, units: Ints, unit: float) -> Floats:
    """Divide each group's units at its β, with the floors and caps moved to within low and high."""
    starts = np.cumsum(sizes) - sizes
    floor, cap = (np.clip(b / unit, shares.low, shares.high) for b in (shares.floor, shares.cap))
    # Floors above `low` may add up to more than there is. They then give way in proportion.
    spare = np.maximum(units - np.add.reduceat(shares.low, starts), 0)
    kept = np.minimum(ratio(1.0 * spare, np.add.reduceat(floor - shares.low, starts)), 1)
    floor = shares.low + (floor - shares.low) * np.repeat(kept, sizes)
    pool = np.maximum(units, np.add.reduceat(floor, starts))[:, None]
    need, utility = np.ones(len(floor)), utility_of("tanh")  # at a given β these change no amount
    problem = Problem(
        sizes, shares.potential, need, pool, utility, floor=floor, cap=cap, size=shares.size
    )
    return snap_to_units(allocation_at(problem, beta), 1)


def _largest_remainders(
    sizes: Ints, priority: Floats, eligible: Bools, due: Ints, exact: Floats
) -> Bools:
    """Mark each group's `due` eligible rows of highest priority. A tie goes to the earlier row."""
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    priority = np.where(eligible, priority, -2.0 * MAX_UNITS)
    # Remainders that are equal in exact arithmetic differ by the rounding error of the largest amount.
    margin = np.clip(REL_ERROR * np.maximum.reduceat(exact, starts), 1e-9, 0.01)[group]
    cut = priority[np.lexsort((-priority, group))[starts + np.maximum(due - 1, 0)]][group]
    above, tied = priority > cut + margin, np.abs(priority - cut) <= margin
    tie_rank = np.cumsum(tied) - tied
    for_ties = due - np.add.reduceat(above, starts)
    chosen: Bools = above | (tied & (tie_rank - tie_rank[starts][group] < for_ties[group]))
    return chosen

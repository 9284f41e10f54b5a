"""Round amounts to whole units by the largest remainder method (Hamilton's method)."""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# Beyond this count, a float cannot tell one unit from the next.
MAX_UNITS = 2**52
REL_ERROR = 1e-15  # the relative error of a few products and quotients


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
    # This loop runs once, unless the counts are so large that their rounding errors max_shift a unit.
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


def apportion_within(
    sizes: Ints, amounts: Floats, units: Ints, unit: float, low: Ints, high: Ints
) -> Ints:
    """As `apportion`, but keep each row from `low` to `high` units wherever that is possible.

    Rows with room make up for the others, by one unit each at a time. Units that no row has room
    for are not paid. If a group's lows add up to more than its units, each low is reduced to at
    most the row's rounded-down amount.
    """
    counts, starts = apportion(sizes, amounts, units, unit), np.cumsum(sizes) - sizes
    violation = np.maximum(low - counts, 0) + np.maximum(counts - high, 0)
    is_violated = np.add.reduceat(violation, starts) > 0
    if not is_violated.any():
        return counts
    rows = np.repeat(is_violated, sizes)
    sizes, units = sizes[is_violated], units[is_violated]
    starts = np.cumsum(sizes) - sizes
    exact, whole = amounts[rows] / unit, whole_units(amounts[rows], unit)
    # `low` is above `high` if no whole number of units lies between a row's floor and its cap.
    low, high = np.minimum(low, high)[rows], np.maximum(low, high)[rows]
    is_infeasible = np.repeat(np.add.reduceat(low, starts) > units, sizes)
    low = np.where(is_infeasible, np.minimum(low, whole), low)

    def shifted(by: Ints) -> Ints:
        return np.clip(whole + np.repeat(by, sizes), low, high)

    # Bisect for the largest shift, common to all rows, that keeps the group within its units.
    max_shift = np.add.reduceat(violation[rows], starts) + sizes
    lower, upper = -max_shift, max_shift + 1
    while (upper - lower > 1).any():
        middle = (lower + upper) // 2
        within = np.add.reduceat(shifted(middle), starts) <= units
        lower, upper = np.where(within, middle, lower), np.where(within, upper, middle)
    paid = shifted(lower)
    eligible = shifted(lower + 1) > paid
    due = np.clip(units - np.add.reduceat(paid, starts), 0, np.add.reduceat(eligible, starts))
    counts[rows] = paid + _largest_remainders(sizes, exact - whole, eligible, due, exact)
    return counts


def unit_bounds(floors: Floats, caps: Floats, unit: float) -> tuple[Ints, Ints]:
    """Return the fewest units that meet each floor, and the most units that stay within each cap."""
    low, high = (np.clip(bound / unit, 0, MAX_UNITS) for bound in (floors, caps))
    low = np.ceil(low - np.minimum(2 * REL_ERROR * low, 0.25))
    high = np.floor(high + np.minimum(2 * REL_ERROR * high, 0.25))
    return low.astype(np.int64), high.astype(np.int64)


def _largest_remainders(
    sizes: Ints, priority: Floats, eligible: Bools, due: Ints, exact: Floats
) -> Bools:
    """Mark each group's `due` eligible rows of highest priority. A tie goes to the earlier row."""
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    priority = np.where(eligible, priority, -9.0)
    # Remainders that are equal in exact arithmetic differ by the rounding error of the largest amount.
    margin = np.clip(REL_ERROR * np.maximum.reduceat(exact, starts), 1e-9, 0.01)[group]
    cut = priority[np.lexsort((-priority, group))[starts + np.maximum(due - 1, 0)]][group]
    above, tied = priority > cut + margin, np.abs(priority - cut) <= margin
    tie_rank = np.cumsum(tied) - tied
    for_ties = due - np.add.reduceat(above, starts)
    chosen: Bools = above | (tied & (tie_rank - tie_rank[starts][group] < for_ties[group]))
    return chosen

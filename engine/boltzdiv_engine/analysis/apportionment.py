"""Whole units by largest remainder."""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# Beyond this a float no longer tells one unit from the next.
MAX_UNITS = 2**52
LAST_BITS = 1e-15  # what a few products and quotients may be off by, as a part of their result


def whole_units(amounts: Floats, unit: float) -> Ints:
    """How many whole units each amount holds, counted as its decimal digits would be.

    In floats 1.15 / 0.01 is 114.99999999999999, so a count within rounding of a whole is that whole.
    """
    counts = amounts / unit
    return np.floor(counts + np.minimum(LAST_BITS * counts, 0.25)).astype(np.int64)


def snap_to_units(amounts: Floats, unit: float | Floats) -> Floats:
    """Amounts that miss a whole number of units by no more than a subtraction's rounding, put right.

    11670 - 11600.01 is 69.98999999999978 in floats, which would otherwise be paid as 69.98.
    """
    with np.errstate(all="ignore"):
        counts = amounts / unit
        miss = np.abs(counts - np.round(counts))
        return np.where((miss < 1e-6) & (miss > 4e-16 * counts), np.round(counts) * unit, amounts)


def apportion(sizes: Ints, amounts: Floats, units: Ints, unit: float) -> Ints:
    """Round each row's amount to whole units so that each group adds up to its `units`.

    Equal remainders go to the earlier row. A row that is whole already, such as one at a bound,
    stays as it is.
    """
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    counts, exact = whole_units(amounts, unit), amounts / unit
    remainder = exact - counts
    is_whole = np.abs(remainder) <= LAST_BITS * exact
    # One pass, unless the counts are so large that their rounding errors reach a unit.
    while (left := units - np.add.reduceat(counts, starts)).any():
        sign = np.sign(left)[group]
        able: Bools = np.where(sign > 0, amounts > 0, counts > 0)
        due = np.minimum(np.abs(left), np.add.reduceat(able, starts))
        if not due.any():
            raise ArithmeticError("units are left over in a group that was allocated nothing")
        counts += sign * _strongest(sizes, sign * remainder - 2.0 * is_whole, able, due, exact)
    return counts


def apportion_within(
    sizes: Ints, amounts: Floats, units: Ints, unit: float, low: Ints, high: Ints
) -> Ints:
    """As `apportion`, with each row from `low` to `high` units wherever that can be.

    Rows with room make up for the others, a unit each at a time. Units that no row has room for are
    not paid. If a group's lows pass its units, they yield to the rows' rounded-down amounts.
    """
    counts, starts = apportion(sizes, amounts, units, unit), np.cumsum(sizes) - sizes
    beyond = np.maximum(low - counts, 0) + np.maximum(counts - high, 0)
    crossed = np.add.reduceat(beyond, starts) > 0
    if not crossed.any():
        return counts
    rows, sizes, units = np.repeat(crossed, sizes), sizes[crossed], units[crossed]
    starts, exact, whole = (
        np.cumsum(sizes) - sizes,
        amounts[rows] / unit,
        whole_units(amounts[rows], unit),
    )
    low, high = np.minimum(low, high)[rows], np.maximum(low, high)[rows]  # if no whole lies between
    low = np.where(
        np.repeat(np.add.reduceat(low, starts) > units, sizes), np.minimum(low, whole), low
    )

    def shifted(by: Ints) -> Ints:
        return np.clip(whole + np.repeat(by, sizes), low, high)

    reach = np.add.reduceat(beyond[rows], starts) + sizes
    fits, passes = -reach, reach + 1
    while (passes - fits > 1).any():
        middle = (fits + passes) // 2
        within = np.add.reduceat(shifted(middle), starts) <= units
        fits, passes = np.where(within, middle, fits), np.where(within, passes, middle)
    paid = shifted(fits)
    able = shifted(fits + 1) > paid
    due = np.clip(units - np.add.reduceat(paid, starts), 0, np.add.reduceat(able, starts))
    counts[rows] = paid + _strongest(sizes, exact - whole, able, due, exact)
    return counts


def unit_bounds(floors: Floats, caps: Floats, unit: float) -> tuple[Ints, Ints]:
    """The fewest units that meet each floor, and the most within each cap."""
    low, high = (np.clip(bound / unit, 0, MAX_UNITS) for bound in (floors, caps))
    low, high = (
        np.ceil(low - np.minimum(2 * LAST_BITS * low, 0.25)),
        np.floor(high + np.minimum(2 * LAST_BITS * high, 0.25)),
    )
    return low.astype(np.int64), high.astype(np.int64)


def _strongest(sizes: Ints, claim: Floats, able: Bools, due: Ints, exact: Floats) -> Bools:
    """In each group the `due` able rows with the highest claims, the earlier of equal ones first."""
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    claim = np.where(able, claim, -9.0)
    # Remainders that are equal on paper differ here by the rounding of the largest amount.
    margin = np.clip(LAST_BITS * np.maximum.reduceat(exact, starts), 1e-9, 0.01)[group]
    cut = claim[np.lexsort((-claim, group))[starts + np.maximum(due - 1, 0)]][group]
    above, tied = claim > cut + margin, np.abs(claim - cut) <= margin
    place = np.cumsum(tied) - tied
    vacant = due - np.add.reduceat(above, starts)
    chosen: Bools = above | (tied & (place - place[starts][group] < vacant[group]))
    return chosen

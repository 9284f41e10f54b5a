"""Whole units by largest remainder."""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# Beyond this a float no longer tells one unit from the next.
MAX_UNITS = 2**52


def whole_units(amounts: Floats, unit: float) -> Ints:
    """How many whole units each amount holds, counted as its decimal digits would be.

    In floats 1.15 / 0.01 is 114.99999999999999, so a count within rounding of a whole is that whole.
    """
    counts = amounts / unit
    return np.floor(counts + np.minimum(1e-15 * counts, 0.25)).astype(np.int64)


def snapped(amounts: Floats, unit: float | Floats) -> Floats:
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
    is_whole = np.abs(remainder) <= 1e-15 * exact
    # Remainders that are equal on paper differ here by the rounding of the largest amount.
    margin = np.clip(1e-15 * np.maximum.reduceat(exact, starts), 1e-9, 0.01)[group]
    # One pass, unless the counts are so large that their rounding errors reach a unit.
    while (left := units - np.add.reduceat(counts, starts)).any():
        sign = np.sign(left)[group]
        able: Bools = np.where(sign > 0, amounts > 0, counts > 0)
        claim = np.where(able, sign * remainder - 2.0 * is_whole, -9.0)
        due = np.minimum(np.abs(left), np.add.reduceat(able, starts))
        if not due.any():
            raise ArithmeticError("units are left over in a group that was allocated nothing")
        cut = claim[np.lexsort((-claim, group))[starts + np.maximum(due - 1, 0)]][group]
        above, tied = claim > cut + margin, np.abs(claim - cut) <= margin
        place = np.cumsum(tied) - tied
        vacant = due - np.add.reduceat(above, starts)
        counts += sign * (above | (tied & (place - place[starts][group] < vacant[group])))
    return counts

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


def apportion(sizes: Ints, amounts: Floats, units: Ints, unit: float) -> Ints:
    """Round each row's amount to whole units so that each group adds up to its `units`.

    Equal remainders go to the earlier row. A row that is whole already, such as one at a bound,
    stays as it is.
    """
    starts = np.cumsum(sizes) - sizes
    counts = whole_units(amounts, unit)
    exact = amounts / unit
    # Rounded, so that remainders which are equal on paper are equal here.
    remainder = np.round(exact - counts, 7)
    left = units - np.add.reduceat(counts, starts)
    inexact = np.abs(exact - counts) > 1e-15 * exact
    while left.any():
        # One pass, unless the counts are so large that their rounding errors reach a unit.
        sign = np.repeat(np.sign(left), sizes)
        able: Bools = np.where(sign > 0, amounts > 0, counts > 0)
        claim = np.where(able, sign * remainder - 2.0 * ~inexact, -np.inf)
        order = np.lexsort((-claim, np.repeat(np.arange(len(sizes)), sizes)))
        place = np.arange(len(counts)) - np.repeat(starts, sizes)
        chosen = order[(place < np.repeat(np.abs(left), sizes)) & able[order]]
        if not chosen.size:
            raise ArithmeticError("units are left over in a group that was allocated nothing")
        counts[chosen] += sign[chosen]
        left = units - np.add.reduceat(counts, starts)
    return counts

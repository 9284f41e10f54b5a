"""Helpers for 2-D arrays that have one row per group and one column per player.

Floating-point sums depend on the order of their terms. The sums here use an order that follows
from the array's width alone, so a group's result does not depend on the other rows.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Tile = tuple[slice, slice]
"""The index of a range of columns, in all rows."""
MapFn = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""The built-in `map`, or a version of it that uses several threads."""

# The number of players that are processed at once. The few arrays in use then stay in the cache,
# and each NumPy call lasts long enough that threads seldom wait for the GIL.
BLOCK_ROWS = 262_144
# A group with more players than this is split into tiles, which can go to different threads.
TILE_ROWS = 131_072
# Arrays up to this wide are stored column by column, so that NumPy's inner loop runs over groups.
NARROW = 64
# Rows up to this wide are summed by einsum, and wider ones pairwise.
EINSUM_WIDTH = 1_024
# An iteration drops its finished groups once fewer than this fraction are active. That costs a copy.
COMPACT_BELOW = 0.7
# The relative error of a product followed by a quotient: two units in the last place.
ROUNDING = 4e-16
# Replaces 0 as a divisor. It is safely above the smallest normal float.
TINY = 1e-305


def dot(a: NDArray[Any], b: Floats, *, pairwise: bool = False) -> Floats:
    """Return the sum of a·b along each row. BLAS is avoided, since its order varies with threads.

    Pairwise summation is a little slower, and keeps the error near one rounding however many terms
    there are. Wide rows always use it.
    """
    groups, width = a.shape
    is_ones = b.strides[1] == 0 and b[0, 0] == 1 and a.dtype == b.dtype
    if width > (NARROW if pairwise else EINSUM_WIDTH):
        return np.asarray((a if is_ones else np.multiply(a, b, order="C")).sum(axis=1))
    if width <= NARROW:
        if groups == 1:  # NumPy would add up a single row in a different order
            return dot(np.repeat(a, 2, axis=0), np.repeat(b, 2, axis=0))[:1]
        if is_ones:
            return np.asarray(np.asfortranarray(a).sum(axis=1))
        a, b = np.asfortranarray(a), np.asfortranarray(b)
    return np.asarray(np.einsum("ij,ij->i", a, b))


def take_rows(array: Floats, rows: Ints | None) -> Floats:
    """Return these rows of the array, in the same memory layout. None means all rows."""
    if rows is None:
        return array
    if array.ndim == 2 and not any(array.strides):
        return np.broadcast_to(array[0, 0], (len(rows), array.shape[1]))
    if array.ndim == 2 and array.shape[1] <= NARROW:
        return array.T.take(rows, axis=1).T
    return array.take(rows, axis=0)


def chunks(length: int, size: int) -> Iterator[slice]:
    """Split range(length) into slices of at most `size`."""
    return (slice(start, start + size) for start in range(0, length, size))


def tiles_of(width: int, max_width: int = TILE_ROWS) -> tuple[Tile, ...]:
    """Split the columns into one tile, or into an even number of equally wide tiles."""
    count = 1 if width <= max_width else 2 * -(-width // (2 * max_width))
    return tuple(np.s_[:, columns] for columns in chunks(width, -(-width // count)))


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """Divide, and return 0 where the denominator is 0."""
    return np.asarray(numerator / np.where(denominator == 0, np.inf, denominator))


def masked(values: Floats, keep: Bools, fill: float) -> Floats:
    """The same as np.where(keep, values, fill), but without a copy if all values are kept."""
    return values if keep.all() else np.where(keep, values, fill)

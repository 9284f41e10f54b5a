"""Arrays with one row (a lane) per group, and sums whose bits do not depend on other lanes."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Tile = tuple[slice, slice]
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or the same on several threads."""

# Players that are worked on at once. The few arrays in use then stay in cache, while each NumPy call
# lasts long enough for threads not to queue for the interpreter.
BLOCK_ROWS = 262_144
# A group wider than this is cut into tiles, which threads may share.
TILE_ROWS = 131_072
# Lanes up to this wide lie column by column, so that NumPy's inner loop runs across groups.
NARROW = 64
EINSUM_WIDTH = 1_024  # beyond it, sums are pairwise
# Finished lanes are dropped once fewer than this part are still going; dropping costs a copy.
COMPACT = 0.7
ROUNDING = 4e-16  # two units in the last place: what a product and a quotient may be off by
TINY = 1e-305  # stands in for 0 as a divisor, with room to spare above underflow


def dot(a: NDArray[Any], b: Floats, *, pairwise: bool = False) -> Floats:
    """Σ_j a·b for each lane. BLAS is avoided, since its order of adding varies with threads.

    Adding pairwise is a little slower, and keeps the error near one rounding however many terms
    there are. Long lanes always do it.
    """
    lanes, width = a.shape
    is_ones = b.strides[1] == 0 and b[0, 0] == 1 and a.dtype == b.dtype
    if width > (NARROW if pairwise else EINSUM_WIDTH):
        return np.asarray((a if is_ones else np.multiply(a, b, order="C")).sum(axis=1))
    if width <= NARROW:
        if lanes == 1:  # a lone lane would be added in another order
            return dot(np.repeat(a, 2, axis=0), np.repeat(b, 2, axis=0))[:1]
        if is_ones:
            return np.asarray(np.asfortranarray(a).sum(axis=1))
        a, b = np.asfortranarray(a), np.asfortranarray(b)
    return np.asarray(np.einsum("ij,ij->i", a, b))


def pick(array: Floats, lanes: Ints | None) -> Floats:
    """Some lanes of an array, in the same memory order. None stands for all."""
    if lanes is None:
        return array
    if array.ndim == 2 and not any(array.strides):
        return np.broadcast_to(array[0, 0], (len(lanes), array.shape[1]))
    if array.ndim == 2 and array.shape[1] <= NARROW:
        return array.T.take(lanes, axis=1).T
    return array.take(lanes, axis=0)


def tiles_of(width: int, most: int = TILE_ROWS) -> tuple[Tile, ...]:
    """Equally wide, and an even number of them if there are several."""
    count = 1 if width <= most else 2 * -(-width // (2 * most))
    step = -(-width // count)
    return tuple(np.s_[:, at : at + step] for at in range(0, width, step))


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom, and 0 where the bottom is 0."""
    result: Floats = top / np.where(bottom == 0, np.inf, bottom)
    return result


def masked(values: Floats, keep: Bools, other: float) -> Floats:
    """The values, with `other` where they are not to be kept. Free if all are."""
    return values if keep.all() else np.where(keep, values, other)

"""Where a bounded division ends as β grows: those above the pivot at their caps, the others at their floors."""

import numpy as np

from boltzdiv_engine.arrays import NARROW, Floats, Ints, dot, ratio
from boltzdiv_engine.model.blocks import Block


def pivot_of(block: Block, room: Floats, spare: Floats) -> Floats:
    """The potential at which the spare money runs out, filling each player's room from the top."""
    order = np.argsort(np.where(block.sharing, -block.potential, np.inf), axis=1)
    room, lanes = np.take_along_axis(room, order, axis=1), np.arange(len(spare))
    filled = room.cumsum(axis=1)

    def place() -> Ints:
        return np.asarray((filled >= np.minimum(spare, filled[:, -1])[:, None]).argmax(axis=1))

    if block.width > NARROW:  # a long running sum drifts, so it is put right where it matters
        at = place()
        exact = dot(np.arange(block.width) <= at[:, None], room, pairwise=True)
        filled += (exact - filled[lanes, at])[:, None]
    return np.asarray(block.potential[lanes, order[lanes, place()]])


def final_level(
    z: Floats, floor: Floats, cap: Floats, weight: Floats, left: Floats
) -> tuple[Floats, Floats]:
    """A λ at which the pivot's players take all that is left for them, and the highest of their caps."""
    pivot = z == 0
    highest_cap = (cap * pivot).max(axis=1)
    enough = (floor * pivot).max(axis=1) + ratio(left, dot(pivot * 1.0, weight))
    is_within = ~(pivot & (cap < enough[:, None])).any(axis=1)
    return np.where(is_within, enough, highest_cap), highest_cap

"""The limit of a division with floors and caps, as β goes to infinity.

In the limit the pool is handed out greedily, in falling order of potential. The potential at which
it runs out is the cutoff. Players above the cutoff get their caps, players below it get their
floors, and those at the cutoff share what remains.
"""

import numpy as np

from boltzdiv_engine.arrays import NARROW, Floats, Ints, dot, ratio
from boltzdiv_engine.model.blocks import Block


def cutoff_half_potential(block: Block, room: Floats, spare: Floats) -> Floats:
    """Return half of the cutoff. `room` is weight × (cap - floor); `spare` is the pool less the floors."""
    order = np.argsort(np.where(block.sharing, -block.half_potential, np.inf), axis=1)
    room, groups = np.take_along_axis(room, order, axis=1), np.arange(len(spare))
    filled = room.cumsum(axis=1)

    def cutoff_rank() -> Ints:
        return np.asarray((filled >= np.minimum(spare, filled[:, -1])[:, None]).argmax(axis=1))

    if block.width > NARROW:  # a long cumulative sum drifts, so correct it around the cutoff
        rank = cutoff_rank()
        exact = dot(np.arange(block.width) <= rank[:, None], room, pairwise=True)
        filled += (exact - filled[groups, rank])[:, None]
    return np.asarray(block.half_potential[groups, order[groups, cutoff_rank()]])


def limit_multiplier(
    z: Floats, floor: Floats, cap: Floats, weight: Floats, remainder: Floats
) -> tuple[Floats, Floats]:
    """Return a λ at which the players at the cutoff (z = 0) take `remainder`, and their highest cap."""
    at_cutoff = z == 0
    highest_cap = (cap * at_cutoff).max(axis=1)
    enough = (floor * at_cutoff).max(axis=1) + ratio(remainder, dot(at_cutoff * 1.0, weight))
    is_within_caps = ~(at_cutoff & (cap < enough[:, None])).any(axis=1)
    return np.where(is_within_caps, enough, highest_cap), highest_cap

"""Find where debts (negative endowments) make U bend too sharply for the search's usual step.

A utility bends where the holding is near the need. A debt of d needs moves that bend to an
allocation of d + 1 needs, where it spans only 1 / (d + 1) as much of ln(allocation). The search
must then halve its step about log2(d + 1) times to see the bend.
"""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, dot
from boltzdiv_engine.model.blocks import Block

# A group whose debts call for more halvings than this is left to `beta/log_search.py`.
MAX_HALVINGS = 8
SMALL_DEBT = 0.3  # in needs; the bend is then still wide enough for a whole step


def sharp_bends(block: Block) -> tuple[Floats | None, Bools]:
    """Return how much utility a step can miss, and which groups need more than MAX_HALVINGS.

    The first result has a row per group, and its column k is for a step that was halved k times.
    It is None if no group has a sharp bend.
    """
    no_group, endowment = np.zeros(len(block.groups), dtype=bool), block.endowment_ratio
    if block.utility.is_cost or endowment is None or endowment.min() >= -SMALL_DEBT:
        return None, no_group
    # The most that each player can get, in needs. A bend far beyond that is never reached.
    most = block.pool.sum(axis=1)[:, None] * block.inverse_need / np.maximum(block.weight, 1e-300)
    if block.problem.cap is not None:
        most = np.minimum(most, block.cap * block.inverse_need)
    debt = -endowment * ((endowment < -SMALL_DEBT) & (most + endowment > -20))
    debt = np.minimum(debt, most - 1)
    if not debt.max() > 0:
        return None, no_group
    missed = np.zeros((len(no_group), MAX_HALVINGS + 1))
    for halvings in range(MAX_HALVINGS):
        is_sharp = debt > 2**halvings - 1
        if not is_sharp.any():
            break
        missed[:, halvings] = dot(2.0 * is_sharp, block.utility_weight)  # u spans -1 to 1
    return missed, debt.max(axis=1) > 2**MAX_HALVINGS - 1


def halvings_of(fraction: Floats) -> Ints:
    """Return how many halvings shorten a step to this fraction of its length."""
    return np.minimum(np.floor(-np.log2(fraction)), MAX_HALVINGS).astype(np.int64)

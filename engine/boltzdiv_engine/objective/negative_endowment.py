"""A debt makes a player's utility bend within a small part of a stride."""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, dot
from boltzdiv_engine.model.blocks import Block

# A debt that asks for more halvings of every stride than this is left to the fine search.
MAX_HALVINGS = 8
SLIGHT_DEBT = 0.3  # in needs; it leaves a bend wide enough for a whole stride


def sharpness(block: Block) -> tuple[Floats | None, Bools]:
    """The utility in bends that a stride still hides once halved 0, 1, ... times, and if too many.

    A debt of d needs moves a player's bend to an allocation of d + 1 needs, where the same
    bend takes up 1 / (d + 1) as much of ln(allocation).
    """
    none = np.zeros(len(block.groups), dtype=bool)
    if block.utility.is_cost or block.held is None or block.held.min() >= -SLIGHT_DEBT:
        return None, none
    most = block.pool.sum(axis=1)[:, None] * block.per_need / np.maximum(block.weight, 1e-300)
    if block.problem.cap is not None:
        most = np.minimum(most, block.cap * block.per_need)
    debt = -block.held * ((block.held < -SLIGHT_DEBT) & (most + block.held > -20))
    debt = np.minimum(debt, most - 1)
    if not debt.max() > 0:
        return None, none
    masses = np.zeros((len(none), MAX_HALVINGS + 1))
    for halvings in range(MAX_HALVINGS):
        if not (is_sharp := debt > 2**halvings - 1).any():
            break
        masses[:, halvings] = dot(2.0 * is_sharp, block.mass)
    return masses, debt.max(axis=1) > 2**MAX_HALVINGS - 1


def halvings_of(part: Floats) -> Ints:
    return np.minimum(np.floor(-np.log2(part)), MAX_HALVINGS).astype(np.int64)

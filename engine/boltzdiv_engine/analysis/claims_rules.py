"""Other ways to divide the same pools within the same floors and caps.

Each is clip(a + λ·b, low, high) with the λ that spends the pool. A claim is the need less the endowment.
"""

from collections.abc import Callable, Sequence

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Spread, dot, ratio
from boltzdiv_engine.beta.block_map import each_block
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem


class Estate:
    """A block's pools and bounds, with all goods taken together."""

    def __init__(self, block: Block) -> None:
        self.block, self.weight, self.floor = block, block.weight, block.floor
        pool, self.need = block.pool.sum(axis=1), block.gather(block.problem.need)
        unreachable = ratio(2 * pool[:, None], block.weight)
        self.cap = np.maximum(
            np.minimum(block.gather(block.problem.cap, np.inf), unreachable), self.floor
        )
        self.pool = np.minimum(pool, self.spent(self.cap))
        self.claim = np.maximum(self.need - block.endowment, 0)

    def spent(self, amounts: Floats) -> Floats:
        return dot(amounts, self.weight, pairwise=True)

    def covers(self, amounts: Floats) -> Bools:
        return np.asarray(self.pool <= self.spent(amounts) * (1 + FLOOR_ROUNDING))

    def clipped(self, amounts: Floats) -> Floats:
        return np.clip(amounts, self.floor, self.cap)

    def fill(self, a: Floats | float, b: Floats | float, low: Floats, high: Floats) -> Floats:
        """Spending is linear in λ between the points where someone meets a bound, so those are searched."""
        a, b, _ = np.broadcast_arrays(a, b, low)
        turns = np.sort(np.hstack([ratio(bound - a, b) for bound in (low, high)]), axis=1)
        lanes, last = np.arange(len(turns)), turns.shape[1] - 1

        def at(place: Floats) -> Floats:
            amounts = np.clip(a + turns[lanes, place.astype(int)][:, None] * b, low, high)
            # At the two ends rounding must not keep anyone off their bound.
            return np.where(
                place[:, None] == 0,
                np.where(b > 0, low, amounts),
                np.where((place[:, None] == last) & (b > 0), high, amounts),
            )

        short, enough = np.zeros(len(turns)), np.full(len(turns), float(last))
        while (enough - short > 1).any():
            middle = (short + enough) // 2
            is_short = (self.spent(at(middle)) < self.pool) | (middle == short)
            short, enough = np.where(is_short, middle, short), np.where(is_short, enough, middle)
        less, more = at(short), at(enough)
        part = np.clip(ratio(self.pool - self.spent(less), self.spent(more - less)), 0, 1)
        return np.clip(less + part[:, None] * (more - less), low, high)

    def spending(self, a: Floats | float, b: Floats | float) -> Floats:
        """NaN in a group whose pool no λ spends."""
        amounts = self.fill(a, b, self.floor, self.cap)
        is_within = self.spent(amounts) <= self.pool * (1 + 1e-9) + 1e-12 * self.spent(
            np.abs(a + 0 * amounts)
        )
        return np.where((self.covers(amounts) & is_within)[:, None], amounts, np.nan)

    def claimed(self, amounts: Floats) -> Floats:
        """NaN in a group whose pool passes its claims."""
        return np.where((self.covers(self.claim) & self.covers(amounts))[:, None], amounts, np.nan)


def _size(estate: Estate) -> Floats:
    """Like the Boltzmann division, it leaves over what only those of size 0 could take."""
    size = estate.block.size
    return estate.fill(0.0, 1.0 if size is None else size, estate.floor, estate.cap)


def _talmud(estate: Estate) -> Floats:
    half, whole = estate.clipped(estate.claim / 2), estate.clipped(estate.claim)
    awards, losses = (
        estate.fill(0.0, 1.0, estate.floor, half),
        estate.fill(estate.claim, 1.0, half, whole),
    )
    return estate.claimed(np.where(estate.covers(half)[:, None], awards, losses))


RIVALS: dict[str, Callable[[Estate], Floats]] = {
    "equal": lambda e: e.spending(0.0, 1.0),
    "size": _size,
    "shortfall": lambda e: e.spending(0.0, e.claim),
    "top_up": lambda e: e.spending(-e.block.endowment, e.need),
    "equal_awards": lambda e: e.claimed(e.fill(0.0, 1.0, e.floor, e.clipped(e.claim))),
    "equal_losses": lambda e: e.claimed(e.fill(e.claim, 1.0, e.floor, e.clipped(e.claim))),
    "talmud": _talmud,
}


def rival_allocations(
    problem: Problem, names: Sequence[str], threads: int | None = None
) -> dict[str, Floats]:
    """Per member; NaN throughout a group where the rule is not defined."""
    found = {name: np.empty(len(problem.need)) for name in names}

    def of_block(block: Block, _: Spread) -> None:
        estate = Estate(block)
        for name, amounts in found.items():
            block.scatter(RIVALS[name](estate), amounts)

    each_block(problem, of_block, threads)
    return found

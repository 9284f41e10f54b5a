"""The highest U that any division within the bounds could reach, found by water-filling.

Water-filling makes the marginal utilities of all free players equal to one price p. The result is
the Lagrangian dual: the minimum over p of U - p·(spending - pool), where each player takes the
amount that is best for them at that price. It equals the optimum under the concave envelope of each
utility. Any p gives an upper bound, so an inexact p errs on the safe side, and only to second order.
"""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, dot, masked, ratio, take_rows
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.objective.base import Objective
from boltzdiv_engine.optimize.newton import find_roots


def ceiling_utility(block: Block, objective: Objective) -> Floats:
    """Return each group's upper bound, or NaN unless there is one good and tanh or strain."""
    if block.pool.shape[1] > 1 or block.utility.name not in ("tanh", "strain"):
        return np.full(len(block.groups), np.nan)
    demand = _StrainDemand(block) if block.utility.is_cost else _TanhDemand(block)
    pool = np.minimum(block.pool[:, 0], dot(block.cap, block.weight))

    def step(x: Floats, groups: Ints | None) -> tuple[Floats, Floats, Bools]:
        amounts, slopes = demand.at(x, groups)
        weight, target = take_rows(block.weight, groups), take_rows(pool, groups)
        excess = dot(amounts, weight) - target
        return excess, x - excess / dot(slopes, weight), np.abs(excess) <= 1e-10 * target

    x = find_roots(step, demand.low, demand.high, demand.start)
    amounts, _ = demand.at(x, None)
    unspent = pool - dot(amounts, block.weight)
    return objective.total_utility(objective.to_internal(amounts)) + demand.price(x) * unspent


def _clip(block: Block, unclipped: Floats, groups: Ints | None) -> Floats:
    """Subtract the endowment from the best holding, in place, and return that within the bounds."""
    problem = block.problem
    if problem.endowment is not None:
        unclipped -= take_rows(block.endowment, groups)
    amounts = np.maximum(unclipped, 0 if problem.floor is None else take_rows(block.floor, groups))
    return amounts if problem.cap is None else np.minimum(amounts, take_rows(block.cap, groups))


class _TanhDemand:
    """Each player's best amount at the price exp(-2x). The root x lies from `low` to `high`.

    With saturation A and need D, the marginal utility A·sech²(r) / D equals that price where
    cosh(r) = exp(x)·√(A / D).
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.saturation = ratio(block.utility_weight, block.weight)
        self.scale = np.sqrt(self.saturation * block.inverse_need)  # √(A / D)
        can_gain = self.scale > 0
        entry = -np.log(masked(self.scale, can_gain, 1.0))  # the x at which r leaves 0
        self.need = block.need * can_gain
        self.low = masked(entry, can_gain, 350.0).min(axis=1) - 1e-9
        self.high = np.maximum(masked(entry, can_gain, -350.0).max(axis=1) + 40, self.low)
        self.has_debts = block.endowment_ratio is not None and (block.endowment_ratio < 0).any()
        # The starting point is exact if all players are alike.
        total_need = dot(self.need, block.weight)
        total_holding = block.pool[:, 0] + dot(block.endowment, block.weight)
        mean_r = np.clip(ratio(total_holding, total_need), 0.1, 40)
        mean_entry = ratio(dot(entry, self.need * block.weight), total_need)
        self.start = mean_entry + np.log(np.cosh(mean_r))

    def price(self, x: Floats) -> Floats:
        return np.exp(-2 * x)

    def at(self, x: Floats, groups: Ints | None) -> tuple[Floats, Floats]:
        """Return each player's best amount, and its derivative with respect to x."""
        block, need = self.block, take_rows(self.need, groups)
        cosh = take_rows(self.scale, groups) * np.exp(x)[:, None]
        np.minimum(np.maximum(cosh, 1, out=cosh), 1e30, out=cosh)
        sinh = np.sqrt(cosh * cosh - 1)
        unclipped = np.log(cosh + sinh) * need
        amounts = _clip(block, unclipped, groups)
        if self.has_debts:  # tanh is convex below 0, so the floor may beat the stationary point
            arrays = block.floor, block.endowment, block.inverse_need, self.saturation
            floor, endowment, inverse_need, saturation = (take_rows(a, groups) for a in arrays)
            utility, at_floor = (np.tanh((endowment + a) * inverse_need) for a in (amounts, floor))
            cost = self.price(x)[:, None] * (amounts - floor)
            prefers_floor = ((utility - at_floor) * saturation <= cost) & (endowment + floor < 0)
            amounts = np.where(prefers_floor, floor, amounts)
        is_free = (amounts == unclipped) & (sinh > 0)
        return amounts, need * cosh * is_free / np.maximum(sinh, 1e-150)


class _StrainDemand:
    """The same for strain, at the price -x.

    With endowment h, the marginal strain 2A·(h + N) / D equals x where h + N = x·D / 2A.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        saturation = ratio(block.utility_weight * block.inverse_need, block.weight)
        least = np.maximum(1e-30 * saturation.max(axis=1), 1e-100)[:, None]
        self.slope = block.present * block.need / (2 * np.maximum(saturation, least))  # D / 2A
        self.low = ratio(block.endowment + block.floor, self.slope).min(axis=1, initial=0.0)
        self.high = ratio(block.endowment + block.cap, self.slope).max(axis=1, initial=0.0)
        self.start = ratio(block.pool[:, 0], dot(self.slope, block.weight))

    def price(self, x: Floats) -> Floats:
        return -x

    def at(self, x: Floats, groups: Ints | None) -> tuple[Floats, Floats]:
        slope = take_rows(self.slope, groups)
        unclipped = slope * x[:, None]
        amounts = _clip(self.block, unclipped, groups)
        return amounts, slope * (amounts == unclipped)

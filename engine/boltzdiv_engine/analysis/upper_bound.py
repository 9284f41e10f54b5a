"""The best U that any division within the bounds could reach, by equal marginal utilities.

It is the minimum over a price p of U - p·(spending - pool), where each player takes the amount
that is best at that price. That equals the optimum under the concave envelope of each utility,
and any p gives an upper bound, so an inexact p errs on the safe side and only to second order.
"""

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, dot, masked, pick, ratio
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.objective.base import Curve
from boltzdiv_engine.optimize.newton import find_roots


def ceiling_utility(block: Block, curve: Curve) -> Floats:
    """NaN unless there is one good and the utility is tanh or strain."""
    if block.pool.shape[1] > 1 or block.utility.name not in ("tanh", "strain"):
        return np.full(len(block.groups), np.nan)
    market = _StrainMarket(block) if block.utility.is_cost else _TanhMarket(block)
    pool = np.minimum(block.pool[:, 0], dot(block.cap, block.weight))

    def step(x: Floats, lanes: Ints | None) -> tuple[Floats, Floats, Bools]:
        amounts, rates = market.demand(x, lanes)
        weight, target = pick(block.weight, lanes), pick(pool, lanes)
        excess = dot(amounts, weight) - target
        return excess, x - excess / dot(rates, weight), np.abs(excess) <= 1e-10 * target

    x = find_roots(step, market.low, market.high, market.start)
    amounts, _ = market.demand(x, None)
    return curve.score(curve.own_units(amounts)) + market.price(x) * (
        pool - dot(amounts, block.weight)
    )


def _clipped(block: Block, wish: Floats, lanes: Ints | None) -> Floats:
    if block.held is not None:
        wish -= pick(block.endowment, lanes)
    amounts = np.maximum(wish, 0 if block.problem.floor is None else pick(block.floor, lanes))
    return amounts if block.problem.cap is None else np.minimum(amounts, pick(block.cap, lanes))


class _TanhMarket:
    """With the price exp(-2x), A·sech²(r) / D equals it at cosh(r) = exp(x)·√(A / D)."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.worth = ratio(block.mass, block.weight)
        self.keenness = np.sqrt(self.worth * block.per_need)
        keen = self.keenness > 0
        entry = -np.log(masked(self.keenness, keen, 1.0))
        self.need = block.need * keen
        self.low = masked(entry, keen, 350.0).min(axis=1) - 1e-9
        self.high = np.maximum(masked(entry, keen, -350.0).max(axis=1) + 40, self.low)
        self.indebted = block.held is not None and bool((block.held < 0).any())
        needs = self.need * block.weight
        means = block.pool[:, 0] + dot(block.endowment, block.weight)
        total_need = dot(self.need, block.weight)
        # Exact if all players were alike.
        filled = np.clip(ratio(means, total_need), 0.1, 40)
        self.start = ratio(dot(entry, needs), total_need) + np.log(np.cosh(filled))

    def price(self, x: Floats) -> Floats:
        return np.exp(-2 * x)

    def demand(self, x: Floats, lanes: Ints | None) -> tuple[Floats, Floats]:
        """Each player's best amount, and its derivative by x."""
        block, need = self.block, pick(self.need, lanes)
        cosh = pick(self.keenness, lanes) * np.exp(x)[:, None]
        np.minimum(np.maximum(cosh, 1, out=cosh), 1e30, out=cosh)
        sinh = np.sqrt(cosh * cosh - 1)
        wish = np.log(cosh + sinh) * need
        amounts = _clipped(block, wish, lanes)
        if self.indebted:  # tanh is convex below 0, so the floor may beat the stationary point
            floor, per_need = pick(block.floor, lanes), pick(block.per_need, lanes)
            endowment = pick(block.endowment, lanes)
            gain = np.tanh((endowment + amounts) * per_need) - np.tanh(
                (endowment + floor) * per_need
            )
            too_dear = gain * pick(self.worth, lanes) <= self.price(x)[:, None] * (amounts - floor)
            amounts = np.where(too_dear & (endowment + floor < 0), floor, amounts)
        return amounts, need * cosh * ((amounts == wish) & (sinh > 0)) / np.maximum(sinh, 1e-150)


class _StrainMarket:
    """With the marginal strain x, 2A·(h + N) / D equals it at h + N = x·D / 2A."""

    def __init__(self, block: Block) -> None:
        self.block = block
        worth = ratio(block.mass * block.per_need, block.weight)
        least = np.maximum(1e-30 * worth.max(axis=1), 1e-100)[:, None]
        self.reach = block.present * block.need / (2 * np.maximum(worth, least))
        self.low = ratio(block.endowment + block.floor, self.reach).min(axis=1, initial=0.0)
        self.high = ratio(block.endowment + block.cap, self.reach).max(axis=1, initial=0.0)
        self.start = ratio(block.pool[:, 0], dot(self.reach, block.weight))

    def price(self, x: Floats) -> Floats:
        return -x

    def demand(self, x: Floats, lanes: Ints | None) -> tuple[Floats, Floats]:
        reach = pick(self.reach, lanes)
        wish = reach * x[:, None]
        amounts = _clipped(self.block, wish, lanes)
        return amounts, reach * (amounts == wish)

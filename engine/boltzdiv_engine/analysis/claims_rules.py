"""Rival rules, which divide the same pools within the same floors and caps.

Each rule has the form clip(a + λ·b, low, high), with the λ that spends the pool. Three are the
classic rules for a claims (bankruptcy) problem: constrained equal awards, constrained equal losses
and the Talmud rule. A player's claim is their need less their endowment, and at least 0.
"""

from collections.abc import Callable, Sequence

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, MapFn, dot, ratio
from boltzdiv_engine.beta.block_map import map_blocks
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem


def rival_allocations(
    problem: Problem, names: Sequence[str], threads: int | None = None
) -> dict[str, Floats]:
    """Return each named rule's allocation per member. It is NaN in groups where it is undefined."""
    found = {name: np.empty(len(problem.need)) for name in names}

    def of_block(block: Block, _: MapFn) -> None:
        claims_problem = ClaimsProblem(block)
        for name, amounts in found.items():
            block.scatter(RIVALS[name](claims_problem), amounts)

    map_blocks(problem, of_block, threads)
    return found


class ClaimsProblem:
    """A block's pools, claims and bounds, with all goods taken together."""

    def __init__(self, block: Block) -> None:
        self.block, self.weight, self.floor = block, block.weight, block.floor
        pool, self.need = block.pool.sum(axis=1), block.gather(block.problem.need)
        unreachable = ratio(2 * pool[:, None], block.weight)
        cap = np.minimum(block.gather(block.problem.cap, np.inf), unreachable)
        self.cap = np.maximum(cap, self.floor)
        self.pool = np.minimum(pool, self.total(self.cap))
        self.claim = np.maximum(self.need - block.endowment, 0)

    def total(self, amounts: Floats) -> Floats:
        return dot(amounts, self.weight, pairwise=True)

    def spends_pool(self, amounts: Floats) -> Bools:
        """Return whether the amounts add up to at least the pool."""
        return np.asarray(self.pool <= self.total(amounts) * (1 + FLOOR_ROUNDING))

    def clip(self, amounts: Floats) -> Floats:
        return np.clip(amounts, self.floor, self.cap)

    def water_fill(self, a: Floats | float, b: Floats | float, low: Floats, high: Floats) -> Floats:
        """Return clip(a + λ·b, low, high) with the λ that comes closest to spending the pool.

        The total is linear in λ between the breakpoints at which a player reaches a bound. So a
        binary search over the sorted breakpoints, and one interpolation, give the exact answer.
        """
        a, b, _ = np.broadcast_arrays(a, b, low)
        breakpoints = np.sort(np.hstack([ratio(bound - a, b) for bound in (low, high)]), axis=1)
        groups, last = np.arange(len(breakpoints)), breakpoints.shape[1] - 1

        def at(rank: Floats) -> Floats:
            amounts = np.clip(a + breakpoints[groups, rank.astype(int)][:, None] * b, low, high)
            # At the first and the last breakpoint, rounding must not keep anyone off their bound.
            amounts = np.where((rank[:, None] == last) & (b > 0), high, amounts)
            return np.where((rank[:, None] == 0) & (b > 0), low, amounts)

        short, enough = np.zeros(len(groups)), np.full(len(groups), float(last))
        while (enough - short > 1).any():
            middle = (short + enough) // 2
            is_short = (self.total(at(middle)) < self.pool) | (middle == short)
            short, enough = np.where(is_short, middle, short), np.where(is_short, enough, middle)
        less, more = at(short), at(enough)
        fraction = np.clip(ratio(self.pool - self.total(less), self.total(more - less)), 0, 1)
        return np.clip(less + fraction[:, None] * (more - less), low, high)

    def linear_rule(self, a: Floats | float, b: Floats | float) -> Floats:
        """Return clip(a + λ·b, floor, cap), or NaN in a group whose pool no λ spends."""
        amounts = self.water_fill(a, b, self.floor, self.cap)
        rounding = 1e-12 * self.total(np.abs(a + 0 * amounts))
        is_within_pool = self.total(amounts) <= self.pool * (1 + 1e-9) + rounding
        return np.where((self.spends_pool(amounts) & is_within_pool)[:, None], amounts, np.nan)

    def claims_rule(self, a: Floats | float) -> Floats:
        """Return a + λ, kept within the bounds and the claims, or NaN as in `if_claims_suffice`."""
        return self.if_claims_suffice(self.water_fill(a, 1.0, self.floor, self.clip(self.claim)))

    def if_claims_suffice(self, amounts: Floats) -> Floats:
        """Return the amounts, or NaN where the pool exceeds their sum or the sum of the claims."""
        is_defined = self.spends_pool(self.claim) & self.spends_pool(amounts)
        return np.where(is_defined[:, None], amounts, np.nan)


def _by_size(problem: ClaimsProblem) -> Floats:
    size = problem.block.size
    return problem.linear_rule(0.0, 1.0 if size is None else size)


def _talmud(problem: ClaimsProblem) -> Floats:
    """The Talmud rule: equal awards up to half of each claim, and equal losses beyond that."""
    half, whole = problem.clip(problem.claim / 2), problem.clip(problem.claim)
    awards = problem.water_fill(0.0, 1.0, problem.floor, half)
    losses = problem.water_fill(problem.claim, 1.0, half, whole)
    return problem.if_claims_suffice(np.where(problem.spends_pool(half)[:, None], awards, losses))


RIVALS: dict[str, Callable[[ClaimsProblem], Floats]] = {
    "equal": lambda problem: problem.linear_rule(0.0, 1.0),
    "size": _by_size,
    "shortfall": lambda problem: problem.linear_rule(0.0, problem.claim),
    "top_up": lambda problem: problem.linear_rule(-problem.block.endowment, problem.need),
    "equal_awards": lambda problem: problem.claims_rule(0.0),
    "equal_losses": lambda problem: problem.claims_rule(problem.claim),
    "talmud": _talmud,
}

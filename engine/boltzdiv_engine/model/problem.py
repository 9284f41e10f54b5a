"""The engine's input: what is to be divided, among whom, and how β is chosen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints, ratio
from boltzdiv_engine.model.utility import Utility, utility_of

# The floors may add up to this fraction more than the pool, to allow for rounding errors.
FLOOR_ROUNDING = 1e-12


@dataclass(frozen=True)
class HigherIncome:
    """The members' attributes at a slightly higher income, from which marginal rates follow.

    An attribute is None if it does not change with income.
    """

    step: Floats
    """The extra income. It is NaN for a row that has no marginal rate."""
    levied: Floats
    """The fraction of the extra income that the levy takes."""
    is_burden: bool
    potential: Floats | None = None
    size: Floats | None = None
    floor: Floats | None = None
    cap: Floats | None = None


@dataclass(frozen=True)
class Problem:
    """Many groups, with the players of each group in consecutive rows.

    An array has one entry per player unless its shape is given. None means the default.
    docs/model.md defines the attributes.
    """

    sizes: Ints
    """(groups,): the number of rows in each group. The players' own size is `size`."""
    potential: Floats
    need: Floats
    pool: Floats
    """(groups, goods)"""
    utility: Utility
    weight: Floats | None = None
    preferences: Floats | None = None
    """(players, goods); each row sums to 1 (Eq. 4)"""
    saturation: Floats | None = None
    endowment: Floats | None = None
    floor: Floats | None = None
    cap: Floats | None = None
    beta: Floats | None = None
    """(groups,), if β is fixed"""
    size: Floats | None = None
    beta_min: Floats | None = None
    """(groups,)"""
    beta_max: Floats | None = None
    """(groups,)"""
    baseline: Floats | None = None
    """If given, β is chosen to come closest to these amounts. NaN for a player without one."""
    higher_income: HigherIncome | None = None

    @property
    def is_bounded(self) -> bool:
        return self.floor is not None or self.cap is not None

    @property
    def search_problem(self) -> "Problem":
        """The problem whose U is maximised: this one or, given a baseline b, U = -Σ w·(N - b)²."""
        return self._closest or self

    @cached_property
    def _closest(self) -> "Problem | None":
        if self.baseline is None:
            return None  # caching self would be a reference cycle, which keeps the arrays alive
        has_baseline = ~np.isnan(self.baseline)
        # Strain with need D and saturation D is -x² for any D. An equal share is the best choice,
        # since the search treats amounts far below the need as negligible.
        members = self.total(np.ones(len(has_baseline)))
        equal_share = ratio(self.pool.sum(axis=1), members)
        scale = np.repeat(np.where(equal_share > 0, equal_share, 1.0), self.sizes)
        return replace(
            self,
            utility=utility_of("strain"),
            need=scale,
            saturation=scale * has_baseline,
            endowment=np.where(has_baseline, -self.baseline, 0.0),
            baseline=None,
        )

    @cached_property
    def starts(self) -> Ints:
        """The first row of each group."""
        return np.cumsum(self.sizes) - self.sizes

    def rows_of(self, groups: Ints) -> slice | Ints:
        """Return the rows of some groups, which must be in rising order."""
        sizes, starts = self.sizes[groups], self.starts[groups]
        if groups[-1] - groups[0] + 1 == len(groups):
            return slice(starts[0], starts[-1] + sizes[-1])
        rows: Ints = np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return rows

    def total(self, values: Floats) -> Floats:
        """Return each group's weighted sum of the values."""
        return np.add.reduceat(values if self.weight is None else values * self.weight, self.starts)


def shortfall(floors: float, pool: float) -> str:
    """Return the message for floors that add up to more than the pool."""
    return (
        f"the floors add up to {floors:,.15g} but the pool is {pool:,.15g}, a shortfall of "
        f"{floors - pool:,.10g}. Lower the floors or raise the pool."
    )

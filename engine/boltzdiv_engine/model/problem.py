"""What is to be divided, among whom, and how β is chosen."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints, ratio
from boltzdiv_engine.model.utility import Utility, utility_of

# Floors may pass the pool by this fraction, which is the rounding of computing them.
FLOOR_ROUNDING = 1e-12
BY_GROUP = ("sizes", "pool", "beta", "beta_min", "beta_max")


@dataclass(frozen=True)
class HigherIncome:
    """Each member with a little more income. None stands for an attribute that does not change."""

    step: Floats
    """How much more; NaN for a row that has no marginal rate."""
    levied: Floats
    """The part of it that the levy takes."""
    is_burden: bool
    potential: Floats | None = None
    size: Floats | None = None
    floor: Floats | None = None
    cap: Floats | None = None


@dataclass(frozen=True)
class Problem:
    """Groups whose players lie one group after another. None stands for the default."""

    sizes: Ints
    potential: Floats
    need: Floats
    pool: Floats
    """(groups, goods)"""
    utility: Utility
    weight: Floats | None = None
    preferences: Floats | None = None
    """(players, goods); each row sums to 1"""
    saturation: Floats | None = None
    endowment: Floats | None = None
    floor: Floats | None = None
    cap: Floats | None = None
    beta: Floats | None = None
    """(groups,), where β is fixed"""
    size: Floats | None = None
    beta_min: Floats | None = None
    """(groups,), as is the next"""
    beta_max: Floats | None = None
    baseline: Floats | None = None
    """Given only where β is to come closest to it. NaN for a player without one."""
    higher_income: HigherIncome | None = None

    @property
    def is_bounded(self) -> bool:
        return self.floor is not None or self.cap is not None

    @property
    def search_problem(self) -> "Problem":
        """The problem whose U the search maximises: for a baseline b, -Σ w (N - b)²."""
        return self._closest or self

    @cached_property
    def _closest(self) -> "Problem | None":
        if self.baseline is None:
            return None  # a cached self would keep all rows until the collector came by
        known = ~np.isnan(self.baseline)
        # Strain with a need of D and a saturation of D is the same for any D. An even share suits
        # the search, which takes amounts far below their need to be past caring about.
        members = self.total(np.ones(len(known)))
        even = ratio(self.pool.sum(axis=1), members)
        scale = np.repeat(np.where(even > 0, even, 1.0), self.sizes)
        return replace(
            self,
            utility=utility_of("strain"),
            need=scale,
            saturation=scale * known,
            endowment=np.where(known, -self.baseline, 0.0),
            baseline=None,
        )

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def rows_of(self, groups: Ints) -> slice | Ints:
        """Those of some groups, in rising order."""
        sizes, starts = self.sizes[groups], self.starts[groups]
        if groups[-1] - groups[0] + 1 == len(groups):
            return slice(starts[0], starts[-1] + sizes[-1])
        rows: Ints = np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return rows

    def only(self, groups: Ints) -> "Problem":
        """Without marginal rates."""
        rows, given = (
            self.rows_of(groups),
            {field.name: getattr(self, field.name) for field in fields(self)},
        )
        own: dict[str, Any] = {
            name: values[groups if name in BY_GROUP else rows]
            for name, values in given.items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, **own, higher_income=None)

    def total(self, values: Floats) -> Floats:
        """The weighted sum over each group."""
        return np.add.reduceat(values if self.weight is None else values * self.weight, self.starts)


def shortfall(floors: float, pool: float) -> str:
    """Say why floors above the pool cannot be met."""
    return (
        f"the floors add up to {floors:,.15g} but the pool is {pool:,.15g}, a shortfall of "
        f"{floors - pool:,.10g}. Lower the floors or raise the pool."
    )

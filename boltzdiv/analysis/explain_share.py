"""Write out the calculation of one share of a pool (Eq. 5 and 6, with sizes, floors and caps).

The share is a player's within their group, or that of a node of `pool.levels` among its siblings.
"""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Bools, Floats
from boltzdiv_engine.solve import solve
from boltzdiv_engine.validation import make_problem
from boltzdiv_flows.job.wording import Words
from boltzdiv_sql.database import Row

TOLERANCE = 1e-12  # An amount this close to a bound, relative to its size, is at the bound.


def number(value: float) -> str:
    """Format to ten digits, or to the cent from a billion up. Adding 0.0 turns -0.0 into 0."""
    return f"{value + 0.0:,.2f}" if 1e9 <= abs(value) < 1e15 else f"{value + 0.0:,.10g}"


def with_unrounded_amounts(nodes: pl.DataFrame, pool: float, beta: float | None) -> pl.DataFrame:
    """Divide a level's pool again, since its stored, rounded amounts hide who is at a bound."""
    floor = nodes["floor"].to_numpy()
    problem = make_problem(
        np.array([len(nodes)]),
        nodes["potential"].to_numpy(),
        np.ones(len(nodes)),
        np.array([max(pool, floor.sum())]),
        size=nodes["size"].to_numpy(),
        floor=floor,
        cap=nodes["cap"].fill_null(math.inf).to_numpy(),
        beta=math.inf if beta is None else beta,
    )
    return nodes.with_columns(allocation=solve(problem).allocation)


@dataclass(frozen=True)
class ShareExplainer:
    words: Words
    row: Row
    """The player or node whose share is explained."""
    peers: pl.DataFrame
    """The weight, size, potential, allocation, floor and cap of all who share, this row included."""
    beta: float | None
    """None if β is infinite."""

    def steps_with_bounds(self, pool: float) -> list[str]:
        """Set aside the rows at a floor or cap, then explain this row's share or its bound."""
        row, words = self.row, self.words
        if not row["size"]:
            amount = number(row["allocation"])
            return [f"The size is 0, so the {words.allocation} is the floor or nothing: {amount}."]
        amounts, weight, size = self._columns("allocation", "weight", "size")
        floor = self.peers["floor"].fill_null(0).to_numpy()
        cap = self.peers["cap"].fill_null(math.inf).to_numpy()
        slack = TOLERANCE * amounts
        is_held = ((amounts <= floor + slack) & (floor > 0)) | (amounts >= cap - slack)
        taken = float((amounts * weight)[is_held].sum())
        rest, steps = pool - taken, []
        if is_held.any():
            steps.append(
                f"Rows held at a floor or cap: {is_held.sum():,}. They take {number(taken)}, which "
                f"leaves {number(pool)} − {number(taken)} = {number(rest)}."
            )
        reached = [bound for bound in ("floor", "cap") if self._is_at(bound)]
        if not reached or (reached == ["floor"] and row["floor"] <= 0):
            return steps + self.steps(np.where(is_held, 0.0, 1.0), rest, row["allocation"])

        basis = f"size and {words.potential}" if self._has_sizes else f"{words.potential} alone"
        unbounded = self._unbounded_amount(size > 0, pool)
        steps.append(f"With no floors or caps, {basis} would give {number(unbounded)}.")
        bound, limit = reached[-1], number(row[reached[-1]])
        if len(reached) == 2:
            return [*steps, f"The floor equals the cap, so the {words.allocation} is {limit}."]
        is_free = ~is_held & (size > 0)
        if self.beta is not None and is_free.any() and rest > 0:
            like_others = number(self._unbounded_amount(is_free, rest))
            steps.append(f"Calculated like the rows that are not held, it would be {like_others}.")
        return [*steps, f"The {bound} binds, so the {words.allocation} is the {bound}, {limit}."]

    def steps(
        self, preferences: Floats, pool: float, amount: float, preference: float | None = None
    ) -> list[str]:
        """Explain a share among the peers whose entry in `preferences` is above 0.

        `preference` is this row's own, and is given only if there are several goods.
        """
        words, beta, potential = self.words, self.beta, self.row["potential"]
        is_sharing = preferences * self.peers["size"].to_numpy() > 0
        if not is_sharing.any():
            return [f"Nothing is left for this row: {words.allocation} = {number(amount)}"]
        highest, factor, weighted_factors = self._factors(is_sharing)
        total = float(weighted_factors @ preferences[is_sharing])
        multipliers = {"size": self.row["size"]} if self._has_sizes else {}
        if preference is not None:
            multipliers["preference"] = preference
            factor *= preference
        values = "".join(f"{number(value)} × " for value in multipliers.values())
        steps = []
        if beta is None:
            formula = (
                f"{values}(1 at the highest {words.potential}, {number(highest)}, and 0 below it)"
            )
        elif beta == 0 and multipliers:
            formula = " × ".join(multipliers)
        else:
            names = "".join(f"{name} × " for name in multipliers)
            gap = f"{words.potential} − highest {words.potential}"
            steps.append(f"Shares are proportional to the factor {names}exp(β × ({gap})).")
            exponent = f"{beta:.12g} × ({potential:.15g} − {highest:.15g})".replace("− -", "+ ")
            formula = f"{values}exp({exponent})"
        return [
            *steps,
            f"factor = {formula} = {number(factor)}",
            f"sum of weight × factor over all who share this amount = {number(total)}",
            f"share = {number(factor)} / {number(total)} = {number(factor / total)}",
            f"amount = {number(pool)} × {number(factor / total)} = {number(amount)}",
        ]

    @property
    def _has_sizes(self) -> bool:
        return not (self.peers["size"] == 1).all()

    def _columns(self, *names: str) -> Floats:
        return np.array([self.peers[name].to_numpy() for name in names])

    def _is_at(self, bound: str) -> bool:
        limit = self.row[bound]
        return limit is not None and abs(self.row["allocation"] - limit) <= TOLERANCE * limit

    def _factors(self, is_sharing: Bools) -> tuple[float, float, Floats]:
        """Return these peers' highest potential, this row's factor, and their weight × factor.

        Subtracting the highest potential changes no share, and keeps exp from overflowing.
        """
        potential, weight, size = self._columns("potential", "weight", "size")[:, is_sharing]
        highest = float(potential.max())
        gaps = np.append(potential, self.row["potential"]) - highest
        with np.errstate(over="ignore"):
            powers = (gaps == 0).astype(float) if self.beta is None else np.exp(self.beta * gaps)
        return highest, float(powers[-1] * self.row["size"]), powers[:-1] * size * weight

    def _unbounded_amount(self, is_sharing: Bools, pool: float) -> float:
        """Return this row's factor times the amount per factor that these peers get of the pool."""
        _, factor, weighted_factors = self._factors(is_sharing)
        return pool * factor / float(weighted_factors.sum())

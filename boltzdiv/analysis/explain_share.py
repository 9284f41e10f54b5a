"""The working of one share of one division: a player's in their group, or a node's among its siblings."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Bools, Floats
from boltzdiv_engine.solve import solve
from boltzdiv_engine.validation import make_problem
from boltzdiv_flows.job.wording import Words
from boltzdiv_sql.database import Row


def n(value: float) -> str:
    return f"{value + 0.0:,.2f}" if 1e9 <= abs(value) < 1e15 else f"{value + 0.0:,.10g}"


def unrounded(nodes: pl.DataFrame, pool: float, beta: float | None) -> pl.DataFrame:
    """The store has a level's amounts in whole units, which do not show whom a bound held."""
    size, floor = nodes["size"].to_numpy(), nodes["floor"].to_numpy()
    problem = make_problem(
        np.array([len(nodes)]),
        nodes["potential"].to_numpy(),
        np.ones(len(nodes)),
        np.array([max(pool, floor.sum())]),
        size=size,
        floor=floor,
        cap=nodes["cap"].fill_null(math.inf).to_numpy(),
        beta=math.inf if beta is None else beta,
    )
    return nodes.with_columns(allocation=solve(problem).allocation)


@dataclass(frozen=True)
class Sharing:
    words: Words
    own: Row
    peers: pl.DataFrame
    """weight, size, potential, allocation, floor and cap of all who take part."""
    beta: float | None

    def within_bounds(self, pool: float) -> list[str]:
        own, words = self.own, self.words
        amounts, weight, size = (
            self.peers[name].to_numpy() for name in ("allocation", "weight", "size")
        )
        floor, cap = (
            self.peers["floor"].fill_null(0).to_numpy(),
            self.peers["cap"].fill_null(math.inf).to_numpy(),
        )
        slack = 1e-12 * amounts
        held = ((amounts <= floor + slack) & (floor > 0)) | (amounts >= cap - slack)
        left, steps = pool, []
        if held.any():
            left -= (taken := float((amounts * weight)[held].sum()))
            steps.append(
                f"Rows held at a floor or cap: {held.sum():,}. They take {n(taken)}, which leaves "
                f"{n(pool)} − {n(taken)} = {n(left)}."
            )
        if not own["size"]:
            return [
                f"The size is 0, so the {words.allocation} is the floor or nothing: {n(own['allocation'])}."
            ]
        at = [
            name
            for name in ("floor", "cap")
            if own[name] is not None and abs(own["allocation"] - own[name]) <= 1e-12 * own[name]
        ]
        if not at or (at == ["floor"] and own["floor"] <= 0):
            return steps + self.in_proportion(np.where(held, 0.0, 1.0), left, own["allocation"])
        alone = f"{words.potential} alone" if self._is_unsized else f"size and {words.potential}"
        steps.append(f"With no floors or caps, {alone} would give {n(self._like(size > 0, pool))}.")
        if len(at) == 2:
            return [
                *steps,
                f"The floor equals the cap, so the {words.allocation} is {n(own['cap'])}.",
            ]
        if self.beta is not None and (free := ~held & (size > 0)).any() and left > 0:
            steps.append(
                f"At the rate of the rows that are not held, it would be {n(self._like(free, left))}."
            )
        return [
            *steps,
            f"The {at[0]} binds, so the {words.allocation} is the {at[0]}, {n(own[at[0]])}.",
        ]

    def in_proportion(
        self, taste: Floats, pool: float, amount: float, preference: float | None = None
    ) -> list[str]:
        """Eq. 5 and 6 among those with a taste above 0. Exponents count from their top potential."""
        words, beta, own = self.words, self.beta, self.own["potential"]
        among = taste * self.peers["size"].to_numpy() > 0
        if not among.any():
            return [f"Nothing is left for this row: {words.allocation} = {n(amount)}"]
        top, factor, factors = self._factors(among)
        multipliers = {} if self._is_unsized else {"size": self.own["size"]}
        multipliers |= {} if preference is None else {"preference": preference}
        times = "".join(f"{n(value)} × " for value in multipliers.values())
        factor *= 1 if preference is None else preference
        whole = float(factors @ taste[among])
        if beta is None:
            steps = [
                f"factor = {times}(1 at the highest {words.potential}, {n(top)}, and 0 below it) = {n(factor)}"
            ]
        elif beta == 0 and multipliers:
            steps = [f"factor = {' × '.join(multipliers)} = {n(factor)}"]
        else:
            key = "".join(f"{name} × " for name in multipliers)
            power = f"{beta:.12g} × ({own:.15g} − {top:.15g})".replace("− -", "+ ")
            steps = [
                f"A member's factor is {key}exp(β × ({words.potential} − the highest of those who share)).",
                f"factor = {times}exp({power}) = {n(factor)}",
            ]
        return [
            *steps,
            f"sum of weight × factor over those who share = {n(whole)}",
            f"share = {n(factor)} / {n(whole)} = {n(factor / whole)}",
            f"amount = {n(pool)} × {n(factor / whole)} = {n(amount)}",
        ]

    @property
    def _is_unsized(self) -> bool:
        return bool((self.peers["size"] == 1).all())

    def _factors(self, among: Bools) -> tuple[float, float, Floats]:
        """The top potential of these rows, this one's factor, and each one's weight × factor."""
        potential, weight, size = (
            self.peers[name].to_numpy()[among] for name in ("potential", "weight", "size")
        )
        top = float(potential.max())
        gaps = np.append(potential, self.own["potential"]) - top
        with np.errstate(over="ignore"):
            powers = (gaps == 0) * 1.0 if self.beta is None else np.exp(self.beta * gaps)
        return top, float(powers[-1] * self.own["size"]), powers[:-1] * size * weight

    def _like(self, among: Bools, pool: float) -> float:
        """What this one would get at the rate at which these rows share this pool."""
        _, factor, factors = self._factors(among)
        return pool * factor / float(factors.sum())

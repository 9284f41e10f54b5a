"""From a player's inputs to their amount, in steps that a calculator can check."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from boltzdiv.results.config import given_attributes
from boltzdiv.results.tables import money
from boltzdiv_engine.arrays import Bools, Floats
from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import Words, why_beta
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import Row

LEGENDS = {
    "logistic": ["F(z) is 1 / (1 + exp(−z))."],
    "normal": [
        "F is the standard normal distribution function, NORM.S.DIST(z, TRUE) in a spreadsheet."
    ],
    "gamma": [
        "P(k, x) is the gamma distribution function, GAMMA.DIST(x, k, 1, TRUE) in a spreadsheet."
    ],
}


@dataclass(frozen=True)
class Case:
    run: Row
    words: Words
    player: Row
    division: Row
    peers: pl.DataFrame
    """The group's rows that take part."""
    goods: list[Row]


def n(value: float) -> str:
    return f"{value + 0.0:,.2f}" if 1e9 <= abs(value) < 1e15 else f"{value + 0.0:,.10g}"


def working(case: Case) -> dict[str, list[str]]:
    return {
        "Inputs": _inputs(case),
        "The group": _group(case),
        "Share": _share(case),
        "Outcome": _outcome(case),
    }


def _inputs(case: Case) -> list[str]:
    player, words = case.player, case.words
    given = given_attributes(case.run)
    labels = {"potential": words.potential, "need": words.need}
    return [
        f"{labels.get(key, key)} = {n(player[key])}"
        + (f", from {given[key]}" if isinstance(given[key], str) and given[key] != key else "")
        for key in ATTRIBUTES
        if key in given and player[key] is not None
    ]


def _group(case: Case) -> list[str]:
    division, words = case.division, case.words
    beta = "infinite" if division["beta"] is None else f"{division['beta']:.12g}"
    why = why_beta(division["regime"], words, division["pool"])
    return [
        f"{words.pool} = {n(division['pool'])}, among {counted(division['players'], 'row')} "
        f"with a total weight of {n(division['population'])}",
        f"β = {beta}: {why}",
    ]


def _share(case: Case) -> list[str]:
    player, peers = case.player, case.peers
    if not player["weight"]:
        return ["The weight is 0, so this row takes no part."]
    if len(case.goods) == 1:
        return _one_good(case)
    steps = []
    for at, good in enumerate(case.goods):
        amounts = peers["by_good"].list.get(at).to_numpy()
        pool = float(amounts @ peers["weight"].to_numpy())
        taste = peers["preferences"].list.get(at).to_numpy()
        steps.append(f"{good['good']}: {n(pool)} is divided; preference = {n(good['preference'])}")
        if good["preference"]:
            steps += [f"  {step}" for step in _in_proportion(case, taste, pool, good)]
        if good["payout"] is not None:
            steps.append(f"  payout = {money(good['payout'])}")
    parts = " + ".join(n(good["allocation"]) for good in case.goods)
    return [*steps, f"{case.words.allocation} = {parts} = {n(player['allocation'])}"]


def _one_good(case: Case) -> list[str]:
    player, peers, words = case.player, case.peers, case.words
    amounts, weight = peers["allocation"].to_numpy(), peers["weight"].to_numpy()
    floor, cap = peers["floor"].fill_null(0).to_numpy(), peers["cap"].fill_null(math.inf).to_numpy()
    bound = ((amounts <= floor) & (floor > 0)) | (amounts >= cap)
    pool, steps = case.division["pool"], []
    if bound.any():
        taken = float((amounts * weight)[bound].sum())
        steps.append(
            f"Rows held at a floor or cap: {bound.sum():,}. They take {n(taken)}, which leaves "
            f"{n(pool)} − {n(taken)} = {n(pool - taken)}."
        )
        pool -= taken
    at = [name for name in ("floor", "cap") if player["allocation"] == player[name]]
    if not at or (at == ["floor"] and player["floor"] <= 0):
        return steps + _in_proportion(case, np.where(bound, 0.0, 1.0), pool, case.goods[0])
    unbounded = _like(case, np.ones(len(amounts), dtype=bool), case.division["pool"])
    steps.append(f"With no floors or caps, {words.potential} alone would give {n(unbounded)}.")
    if len(at) == 2:
        return [
            *steps,
            f"The floor equals the cap, so the {words.allocation} is {n(player['cap'])}.",
        ]
    if case.division["beta"] is not None and (~bound).any() and pool > 0:
        steps.append(
            f"At the rate of the rows that are not held, it would be {n(_like(case, ~bound, pool))}."
        )
    return [
        *steps,
        f"The {at[0]} binds, so the {words.allocation} is the {at[0]}, {n(player[at[0]])}.",
    ]


def _like(case: Case, among: Bools, pool: float) -> float:
    """What the player would get at the rate at which these rows share this pool."""
    beta, own = case.division["beta"], case.player["potential"]
    potential, weight = (case.peers[name].to_numpy()[among] for name in ("potential", "weight"))
    top = potential.max()
    if beta is None:
        return float(pool * (own == top) / weight[potential == top].sum())
    with np.errstate(over="ignore"):
        return float(
            pool * np.exp(beta * (own - top)) / (weight @ np.exp(beta * (potential - top)))
        )


def _in_proportion(case: Case, taste: Floats, pool: float, good: Row) -> list[str]:
    """Eq. 5 and 6 among those with a taste above 0. Exponents count from their top potential."""
    words, beta, own = case.words, case.division["beta"], case.player["potential"]
    if not (taste > 0).any():
        return [f"Nothing is left for this row: {words.allocation} = {n(good['allocation'])}"]
    potential, weight = (case.peers[name].to_numpy()[taste > 0] for name in ("potential", "weight"))
    top, several = potential.max(), len(case.goods) > 1
    times = f"{n(good['preference'])} × " if several else ""
    if beta is None:
        factors, factor = (potential == top) * 1.0, float(own == top)
        formula = f"{times}(1 at the highest {words.potential}, {n(top)}, and 0 below it)"
    else:
        factors, factor = np.exp(beta * (potential - top)), math.exp(beta * min(own - top, 0))
        formula = f"{times}exp({beta:.12g} × ({own:.15g} − {top:.15g}))".replace("− -", "+ ")
    factor *= good["preference"]
    whole = float((factors * taste[taste > 0] * weight).sum())
    key = (
        f"{'preference × ' * several}exp(β × ({words.potential} − the highest of those who share))"
    )
    return [
        *([] if beta is None else [f"A member's factor is {key}."]),
        f"factor = {formula} = {n(factor)}",
        f"sum of weight × factor over those who share = {n(whole)}",
        f"share = {n(factor)} / {n(whole)} = {n(factor / whole)}",
        f"amount = {n(pool)} × {n(factor / whole)} = {n(good['allocation'])}",
    ]


def _outcome(case: Case) -> list[str]:
    player, run, words = case.player, case.run, case.words
    amount, income, steps = player["allocation"], player["income_before"], []
    if player["weight"] != 1:
        steps.append(
            f"for the whole row = {n(player['weight'])} × {n(amount)} = {n(player['allocation_total'])}"
        )
    if player["payout"] is not None:
        has_bounds = bool({"floor", "cap"} & given_attributes(run).keys())
        rounding = float(player["payout"]) - player["allocation_total"]
        steps.append(
            f"payout = {money(player['payout'])}, a rounding of {rounding:+.6f}. Each row is rounded down "
            f"to units of {run['unit'].normalize():f}, and the units left over go to the largest remainders."
            + " Rows with room make up for those that a floor or cap holds to a whole unit."
            * has_bounds
        )
    if income is not None:
        paid = income - player["endowment"]
        change = f"− {n(amount)}" if run["kind"] == "burden" else f"− {n(paid)} levy + {n(amount)}"
        steps.append(f"income after = {n(income)} {change} = {n(player['income_after'])}")
    held = f"({n(player['endowment'])} + {n(amount)})" if player["endowment"] else n(amount)
    need = n(player["need"])
    k = f"{run['steepness']:g}"
    sigmoid = f"(F({k} × ({held} / {need} − 1)) − F(−{k})) / (1 − F(−{k}))"
    formula = {
        "tanh": f"tanh({held} / {need})",
        "strain": f"−({held})² / {need}",
        "gamma": f"P({k}, {k} × max({held} / {need}, 0))",
    }.get(run["utility"], sigmoid)
    if not player["need"]:
        return [*steps, f"utility = {n(player['utility'])}, as a {words.need} of 0 is always met"]
    scale = f"{n(player['saturation'])} × " if player["saturation"] != 1 else ""
    return [
        *steps,
        f"utility = {scale}{formula} = {n(player['utility'])}",
        *LEGENDS.get(run["utility"], []),
    ]

"""From a player's inputs to their amount, in steps that a calculator can check."""

import json
from dataclasses import dataclass

import polars as pl

from boltzdiv.analysis.explain_share import Sharing, n, unrounded
from boltzdiv.analysis.formatting import money
from boltzdiv.analysis.run_config import beta_story, given_attributes
from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import Words, percent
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
    levels: list[tuple[Row, pl.DataFrame]]
    """From the top down, each node above the player with all that share a parent with it."""

    @property
    def config(self) -> Row:
        keys: Row = json.loads(self.run["config"])
        return keys

    @property
    def unit(self) -> float:
        return float(self.run["unit"] or 0)


def working(case: Case) -> dict[str, list[str]]:
    return {
        "Inputs": _inputs(case),
        **({"From the total down": _levels(case)} if case.levels else {}),
        "The group": _group(case),
        "Share": _share(case),
        "Outcome": _outcome(case),
    }


def _inputs(case: Case) -> list[str]:
    player, words = case.player, case.words
    given = given_attributes(case.run)
    labels = {"potential": words.potential, "need": words.need}
    factor = case.division["floor_factor"]
    cut = f", after a cut to {percent(factor)} by short_floors" if factor < 1 else ""
    return [
        f"{labels.get(key, key)} = {n(player[key])}"
        + (f", from {given[key]}" if isinstance(given[key], str) and given[key] != key else "")
        + cut * (key == "floor" and player[key] >= 0)
        for key in ATTRIBUTES
        if key in given and player[key] is not None
    ]


def _levels(case: Case) -> list[str]:
    pool, steps = case.config["pool"]["total"], []
    for node, siblings in case.levels:
        beta = "infinite" if node["beta"] is None else f"{node['beta']:.12g}"
        steps.append(
            f"{node['level']} {node['node_id']!r} gets {n(node['amount'])} of {n(pool)}, which "
            f"{counted(len(siblings), 'node')} share at β = {beta}."
        )
        peers = unrounded(siblings, pool, node["beta"]) if case.unit else siblings
        exact = peers.filter(node_id=node["node_id"])["allocation"].item()
        sharing = Sharing(case.words, node | {"allocation": exact}, peers, node["beta"])
        steps += [f"  {step}" for step in sharing.within_bounds(pool)]
        if n(exact) != n(node["amount"]):
            steps.append(
                f"  In whole units, with room for the bounds of every payout: {n(node['amount'])}."
            )
        pool = node["amount"]
    if abs(levied := case.division["pool"] - pool) > 1e-9 * case.division["pool"]:
        steps.append(f"The group's own levy adds {n(levied)}.")
    return steps


def _group(case: Case) -> list[str]:
    division, words, model = case.division, case.words, case.config.get("model", {})
    beta = "infinite" if division["beta"] is None else f"{division['beta']:.12g}"
    steps = [
        f"{words.pool} = {n(division['pool'])}, among {counted(division['players'], 'row')} "
        f"with a total weight of {n(division['population'])}",
        f"β = {beta}: {beta_story(division, model, words)}",
    ]
    if division["floor_factor"] < 1:
        steps.append(
            f"The floors could not be met, and were multiplied by {n(division['floor_factor'])}."
        )
    return steps


def _share(case: Case) -> list[str]:
    player, peers = case.player, case.peers
    if not player["weight"]:
        return ["The weight is 0, so this row takes no part."]
    if player["fixed"] is not None:
        return [f"The amount is fixed at {n(player['fixed'])}, and the others share the rest."]
    sharing = Sharing(case.words, player, peers, case.division["beta"])
    if len(case.goods) == 1:
        return sharing.within_bounds(case.division["pool"])
    steps = []
    for at, good in enumerate(case.goods):
        pool = float(peers["by_good"].list.get(at).to_numpy() @ peers["weight"].to_numpy())
        taste = peers["preferences"].list.get(at).to_numpy()
        steps.append(f"{good['good']}: {n(pool)} is divided; preference = {n(good['preference'])}")
        if good["preference"] and player["size"]:
            working = sharing.in_proportion(taste, pool, good["allocation"], good["preference"])
            steps += [f"  {step}" for step in working]
        if good["payout"] is not None:
            steps.append(f"  payout = {money(good['payout'])}")
    parts = " + ".join(n(good["allocation"]) for good in case.goods)
    return [*steps, f"{case.words.allocation} = {parts} = {n(player['allocation'])}"]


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
    if player["baseline"] is not None:
        steps.append(
            f"change from the baseline = {n(amount)} − {n(player['baseline'])} = {n(player['baseline_change'])}"
        )
    if player["marginal_rate"] is not None:
        steps.append(
            f"Of a little extra income, {percent(player['marginal_rate'])} is lost: the marginal rate."
        )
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

"""Write the steps from a player's inputs to their amount, so that a calculator can check them."""

from dataclasses import dataclass

import polars as pl

from boltzdiv.analysis.explain_share import ShareExplainer, number, with_unrounded_amounts
from boltzdiv.analysis.formatting import money
from boltzdiv.analysis.run_config import player_keys, reason_for_beta, scenario_keys
from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import Words, percent
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import Row

UTILITY_LEGENDS = {
    "tanh": "Utility measures satisfaction: tanh is 0.76 where the {need} is just met, and at most 1.",
    "strain": "Utility is minus the strain that the amount causes, so nearer to 0 is better.",
    "logistic": "F(z) is 1 / (1 + exp(−z)).",
    "normal": "F is the standard normal distribution function, NORM.S.DIST(z, TRUE) in a spreadsheet.",
    "gamma": "P(k, x) is the gamma distribution function, GAMMA.DIST(x, k, 1, TRUE) in a spreadsheet.",
}


@dataclass(frozen=True)
class PlayerData:
    """The stored rows that bear on one player's amount."""

    run: Row
    words: Words
    player: Row
    division: Row
    """The group's row of the view `divisions`."""
    peers: pl.DataFrame
    """The group's players with a weight above 0."""
    goods: list[Row]
    levels: list[tuple[Row, pl.DataFrame]]
    """Each node of `pool.levels` above the player, with its siblings. The top level is first."""


def calculation_steps(data: PlayerData) -> dict[str, list[str]]:
    """Return the lines of the explanation by section."""
    return {
        "Inputs": _input_steps(data),
        **({"From the total down": _level_steps(data)} if data.levels else {}),
        "The group": _group_steps(data),
        "Share": _share_steps(data),
        "Outcome": _outcome_steps(data) + _utility_steps(data),
    }


def _input_steps(data: PlayerData) -> list[str]:
    keys, floor_factor, steps = player_keys(data.run), data.division["floor_factor"], []
    labels = {"potential": data.words.potential, "need": data.words.need}
    for name in ATTRIBUTES:
        if name not in keys or data.player[name] is None:
            continue
        step = f"{labels.get(name, name)} = {number(data.player[name])}"
        if isinstance(keys[name], str) and keys[name] != name:
            step += f", from {keys[name]}"
        if name == "floor" and floor_factor < 1 and data.player[name] >= 0:
            step += f", after a cut to {percent(floor_factor)} by short_floors"
        steps.append(step)
    return steps


def _level_steps(data: PlayerData) -> list[str]:
    pool, steps = scenario_keys(data.run, "pool")["total"], []
    for node, siblings in data.levels:
        amount, beta = number(node["amount"]), node["beta"]
        steps.append(
            f"{node['level']} {node['node_id']!r} gets {amount} of {number(pool)}, which is "
            f"divided into {counted(len(siblings), 'share')} at β = {_beta(beta)}."
        )
        peers = with_unrounded_amounts(siblings, pool, beta) if data.run["unit"] else siblings
        unrounded = peers.filter(node_id=node["node_id"])["allocation"].item()
        explainer = ShareExplainer(data.words, node | {"allocation": unrounded}, peers, beta)
        steps += [f"  {step}" for step in explainer.steps_with_bounds(pool)]
        if number(unrounded) != amount:
            steps.append(f"  Rounded to whole units, allowing for each floor and cap: {amount}.")
        pool = node["amount"]
    levied = data.division["pool"] - pool
    if abs(levied) > 1e-9 * data.division["pool"]:
        steps.append(f"The group's own levy adds {number(levied)}.")
    return steps


def _group_steps(data: PlayerData) -> list[str]:
    division, words = data.division, data.words
    steps = [
        f"{words.pool} = {number(division['pool'])}, among {counted(division['players'], 'row')} "
        f"with a total weight of {number(division['population'])}",
        f"β = {_beta(division['beta'])}: {reason_for_beta(data.run, division)}",
        f"β sets how much a higher {words.potential} raises a share. At 0 it has no effect.",
    ]
    if division["floor_factor"] < 1:
        factor = number(division["floor_factor"])
        steps.append(f"The floors could not be met, and were multiplied by {factor}.")
    return steps


def _share_steps(data: PlayerData) -> list[str]:
    player, peers = data.player, data.peers
    if not player["weight"]:
        return ["The weight is 0, so this row takes no part."]
    if player["fixed"] is not None:
        return [f"The amount is fixed at {number(player['fixed'])}, and the others share the rest."]
    explainer = ShareExplainer(data.words, player, peers, data.division["beta"])
    if len(data.goods) == 1:
        return explainer.steps_with_bounds(data.division["pool"])
    steps = []
    for index, good in enumerate(data.goods):
        pool = float(peers["by_good"].list.get(index).to_numpy() @ peers["weight"].to_numpy())
        preference, preferences = (
            good["preference"],
            peers["preferences"].list.get(index).to_numpy(),
        )
        steps.append(
            f"{good['good']}: {number(pool)} is divided; preference = {number(preference)}"
        )
        if preference and player["size"]:
            share_steps = explainer.steps(preferences, pool, good["allocation"], preference)
            steps += [f"  {step}" for step in share_steps]
        if good["payout"] is not None:
            steps.append(f"  payout = {money(good['payout'])}")
    terms = " + ".join(number(good["allocation"]) for good in data.goods)
    return [*steps, f"{data.words.allocation} = {terms} = {number(player['allocation'])}"]


def _outcome_steps(data: PlayerData) -> list[str]:
    player, steps = data.player, []
    amount, income = number(player["allocation"]), player["income_before"]
    if player["weight"] != 1:
        weight, total = number(player["weight"]), number(player["allocation_total"])
        steps.append(f"for the whole row = {weight} × {amount} = {total}")
    if player["payout"] is not None:
        steps.append(_payout_step(data))
    if income is not None:
        change = f"− {number(income - player['endowment'])} levy + {amount}"
        if data.run["kind"] == "burden":
            change = f"− {amount}"
        steps.append(f"income after = {number(income)} {change} = {number(player['income_after'])}")
    if player["baseline"] is not None:
        baseline, change = number(player["baseline"]), number(player["baseline_change"])
        steps.append(f"change from the baseline = {amount} − {baseline} = {change}")
    if player["marginal_rate"] is not None:
        rate = percent(player["marginal_rate"])
        steps.append(
            f"The marginal rate, the share of a small rise in income that is lost, is {rate}."
        )
    return steps


def _payout_step(data: PlayerData) -> str:
    rounding = float(data.player["payout"]) - data.player["allocation_total"]
    step = (
        f"payout = {money(data.player['payout'])}, after rounding by {rounding:+.6f}. Each row is "
        f"rounded down to a multiple of {data.run['unit'].normalize():f}, and what is left over "
        "goes to the rows with the largest remainders."
    )
    if {"floor", "cap"} & player_keys(data.run).keys():
        step += (
            " If that would break a floor or cap, the floors are first rounded up and the caps down, "
            "and the pool is divided again within them."
        )
    return step


def _utility_steps(data: PlayerData) -> list[str]:
    player, family = data.player, data.run["utility"]
    utility, need = number(player["utility"]), number(player["need"])
    if not player["need"]:
        return [f"utility = {utility}, as a {data.words.need} of 0 is always met"]
    x, k = number(player["allocation"]), f"{data.run['steepness']:g}"
    if player["endowment"]:
        x = f"({number(player['endowment'])} + {x})"
    formula = {
        "tanh": f"tanh({x} / {need})",
        "strain": f"−({x})² / {need}",
        "gamma": f"P({k}, {k} × max({x} / {need}, 0))",
    }.get(family, f"(F({k} × ({x} / {need} − 1)) − F(−{k})) / (1 − F(−{k}))")
    if player["saturation"] != 1:
        formula = f"{number(player['saturation'])} × {formula}"
    return [
        f"utility = {formula} = {utility}",
        UTILITY_LEGENDS[family].format(need=data.words.need),
    ]


def _beta(beta: float | None) -> str:
    return "infinite" if beta is None else f"{beta:.12g}"

"""What follows from a batch's columns: defaults, bounds in force, endowments, and the engine's problem."""

from dataclasses import replace

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import HigherIncome, Problem
from boltzdiv_engine.validation import make_problem
from boltzdiv_errors import InputError
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.plan import RAISE
from boltzdiv_sql.attributes import ATTRIBUTES


def with_defaults(scenario: Scenario, players: pl.DataFrame) -> pl.DataFrame:
    """These are never written: each would be one more column to copy and to store."""
    return players.with_columns(
        (pl.col(default) if isinstance(default, str) else pl.lit(default)).alias(name)
        for name, default in scenario.defaults.items()
    )


def column(players: pl.DataFrame, name: str) -> Floats | None:
    """NaN for a blank; None if the scenario does not give it."""
    return players[name].to_numpy() if name in players else None


def bounds(players: pl.DataFrame) -> tuple[Floats | None, Floats | None]:
    """The floors and caps in force, with 0 and inf for none. A fixed amount is both."""
    floor, cap, fixed = (column(players, name) for name in ("floor", "cap", "fixed"))
    floor = None if floor is None else np.fmax(floor, 0)
    cap = None if cap is None else np.fmin(cap, np.inf)
    if fixed is None:
        return floor, cap
    is_free = np.isnan(fixed)
    return (
        np.where(is_free, 0.0 if floor is None else floor, fixed),
        np.where(is_free, np.inf if cap is None else cap, fixed),
    )


def reach(players: pl.DataFrame) -> tuple[Floats, Floats] | None:
    """The least and the most that each whole row can get; None if nothing bounds any."""
    (floor, cap), size = bounds(players), column(players, "size")
    if floor is None and cap is None and size is None:
        return None
    weight = players["weight"].to_numpy()
    least = weight * (0.0 if floor is None else floor)
    most = weight * np.where(weight > 0, np.inf if cap is None else cap, 0)
    return least, most if size is None else np.where(size > 0, most, least)


def endowment(scenario: Scenario, players: pl.DataFrame) -> Floats | None:
    income = column(players, "income")
    if income is None or scenario.kind != "benefit":
        return None
    levied: Floats = np.maximum(income, 0) * (players["weight"] > 0).to_numpy()
    return income - scenario.pool.levy * levied


def floor_factors(groups: pl.DataFrame) -> Floats | None:
    """For each player, what short_floors multiplies the floor by."""
    if "floor_factor" not in groups:
        return None
    return np.repeat(groups["floor_factor"].to_numpy(), groups["players"].to_numpy())


def with_cut_floors(players: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    if (factors := floor_factors(groups)) is None:
        return players
    return players.with_columns(
        pl.when(floor > 0).then(floor * factors).otherwise(floor).alias(floor.name)
        for floor in players.select("^(raised_)?floor$")
    )


def problem_of(scenario: Scenario, players: pl.DataFrame, groups: pl.DataFrame) -> Problem:
    """For a sorted batch, and its groups with their pools."""
    floor, cap = bounds(players)
    problem = make_problem(
        groups["players"].to_numpy(),
        with_defaults(scenario, players)["potential"].to_numpy(),
        players["need"].to_numpy(),
        groups.select(r"^pool_\d+$").to_numpy(order="c"),
        weight=column(players, "weight") if "weight" in scenario.attributes else None,
        preferences=players.select(r"^preference_\d+$").to_numpy() if scenario.goods else None,
        saturation=column(players, "saturation"),
        endowment=endowment(scenario, players),
        floor=floor,
        cap=cap,
        utility=scenario.utility,
        steepness=scenario.steepness,
        beta=None if scenario.seeks_beta else scenario.beta,
        size=column(players, "size"),
        beta_min=scenario.beta_min or None,
        beta_max=scenario.beta_max if scenario.beta_max < np.inf else None,
    )
    baseline = column(players, "baseline") if scenario.beta == "closest" else None
    return replace(problem, baseline=baseline, higher_income=_raised(scenario, players))


def _raised(scenario: Scenario, players: pl.DataFrame) -> HigherIncome | None:
    if "raised_income" not in players:
        return None
    changed = players.select(r"^raised_.*$").rename(lambda name: name.removeprefix("raised_"))
    # Where an expression fails at the higher income, there is no rate.
    fails = changed.select(
        pl.any_horizontal(
            ~pl.col(name).is_finite().fill_null(ATTRIBUTES[name].may_be_blank)
            for name in changed.columns
        )
    ).to_series()
    if scenario.max_marginal_rate is not None and fails.any():
        group, player = players.filter(fails).select("group_id", "player_id").row(0)
        raise InputError(
            f"model.max_marginal_rate cannot be kept: for player {player!r} of group {group!r}, an attribute "
            f"gives no number at an income higher by {RAISE:.0%} of the need. Let its expression cover that."
        )
    # A size or a cap that falls with income stops at 0.
    changed = changed.with_columns(
        pl.col(name).clip(lower_bound=0) for name in changed.columns if not ATTRIBUTES[name].signed
    )
    then = with_defaults(scenario, players.with_columns(changed.get_columns()))
    is_known = (then["need"] > 0) & ~fails
    step = np.where(is_known.to_numpy(), RAISE * players["need"].to_numpy(), np.nan)
    income = players["income"].to_numpy()
    floor, cap = bounds(then)
    return HigherIncome(
        step=step,
        levied=scenario.pool.levy * np.clip((income + step) / step, 0, 1),
        is_burden=scenario.kind == "burden",
        potential=then["potential"].to_numpy(),
        size=column(changed, "size"),
        floor=floor,
        cap=cap,
    )

"""Turn a batch's columns into the engine's `Problem`: defaults, bounds and endowments.

A row stands for `weight` identical members. Attributes are per member, unless a name says "row".
"""

from dataclasses import replace

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import HigherIncome, Problem
from boltzdiv_engine.validation import make_problem
from boltzdiv_errors import InputError
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.plan import INCOME_STEP
from boltzdiv_sql.attributes import ATTRIBUTES

BOUNDS = frozenset({"floor", "cap", "fixed"})


def to_problem(scenario: Scenario, players: pl.DataFrame, groups: pl.DataFrame) -> Problem:
    """Build the problem of one batch. `groups` has each group's number of players and its pools."""
    floor, cap = member_bounds(players)
    problem = make_problem(
        groups["players"].to_numpy(),
        with_defaults(scenario, players)["potential"].to_numpy(),
        players["need"].to_numpy(),
        groups.select(r"^pool_\d+$").to_numpy(order="c"),
        weight=optional_column(players, "weight") if "weight" in scenario.attributes else None,
        preferences=players.select(r"^preference_\d+$").to_numpy() if scenario.goods else None,
        saturation=optional_column(players, "saturation"),
        endowment=endowment(scenario, players),
        floor=floor,
        cap=cap,
        utility=scenario.utility,
        steepness=scenario.steepness,
        beta=None if scenario.seeks_beta else scenario.beta,
        size=optional_column(players, "size"),
        beta_min=scenario.beta_min or None,
        beta_max=scenario.beta_max if scenario.beta_max < np.inf else None,
    )
    baseline = optional_column(players, "baseline") if scenario.beta == "closest" else None
    return replace(problem, baseline=baseline, higher_income=_at_higher_income(scenario, players))


def with_defaults(scenario: Scenario, players: pl.DataFrame) -> pl.DataFrame:
    """Add the attributes that the scenario leaves at their defaults, which no file holds."""
    return players.with_columns(
        (pl.col(default) if isinstance(default, str) else pl.lit(default)).alias(name)
        for name, default in scenario.defaults.items()
    )


def optional_column(players: pl.DataFrame, name: str) -> Floats | None:
    """Return an attribute with NaN for each blank, or None if the scenario does not give it."""
    return players[name].to_numpy() if name in players else None


def member_bounds(players: pl.DataFrame) -> tuple[Floats | None, Floats | None]:
    """Return the floors and the caps. A blank becomes 0 or infinity, and a fixed amount is both."""
    floor, cap, fixed = (optional_column(players, name) for name in ("floor", "cap", "fixed"))
    floor = None if floor is None else np.fmax(floor, 0)
    cap = None if cap is None else np.fmin(cap, np.inf)
    if fixed is None:
        return floor, cap
    is_free = np.isnan(fixed)
    return (
        np.where(is_free, 0.0 if floor is None else floor, fixed),
        np.where(is_free, np.inf if cap is None else cap, fixed),
    )


def row_bounds(players: pl.DataFrame) -> tuple[Floats, Floats]:
    """Return the least and the most that each whole row can get. Size 0 gets only its floor."""
    floor, cap = member_bounds(players)
    weight, size = players["weight"].to_numpy(), optional_column(players, "size")
    least = weight * (0.0 if floor is None else floor)
    most = weight * np.where(weight > 0, np.inf if cap is None else cap, 0)
    return least, most if size is None else np.where(size > 0, most, least)


def endowment(scenario: Scenario, players: pl.DataFrame) -> Floats | None:
    """Return income less the levy. A negative income pays no levy, nor does a row of weight 0."""
    income = optional_column(players, "income")
    if income is None or scenario.kind != "benefit":
        return None
    taxable: Floats = np.maximum(income, 0) * (players["weight"] > 0).to_numpy()
    return income - scenario.pool.levy * taxable


def floor_factors(groups: pl.DataFrame) -> Floats | None:
    """Return the factor by which short_floors cuts each player's floor, or None if it cuts none."""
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


def _at_higher_income(scenario: Scenario, players: pl.DataFrame) -> HigherIncome | None:
    """Return each member's attributes at a slightly higher income, for the marginal rates.

    The rates are finite differences. For them, ingest evaluates every attribute that depends on
    income a second time, into a column `raised_<name>`.
    """
    if "raised_income" not in players:
        return None
    changed = players.select(r"^raised_.*$").rename(lambda name: name.removeprefix("raised_"))
    # A player whose expression gives no number at the higher income has no marginal rate.
    is_undefined = changed.select(
        pl.any_horizontal(
            ~pl.col(name).is_finite().fill_null(ATTRIBUTES[name].may_be_blank)
            for name in changed.columns
        )
    ).to_series()
    if scenario.max_marginal_rate is not None and is_undefined.any():
        group, player = players.filter(is_undefined).select("group_id", "player_id").row(0)
        raise InputError(
            f"model.max_marginal_rate cannot be kept: player {player!r} of group {group!r} has no "
            f"marginal rate, because an attribute gives no number when income rises by {INCOME_STEP:.0%} of "
            "the need. Change its expression to cover that income."
        )
    # A size or a cap that falls with income stops at 0.
    changed = changed.with_columns(
        pl.col(name).clip(lower_bound=0) for name in changed.columns if not ATTRIBUTES[name].signed
    )
    richer = with_defaults(scenario, players.with_columns(changed.get_columns()))
    has_rate = (richer["need"] > 0) & ~is_undefined
    step = np.where(has_rate.to_numpy(), INCOME_STEP * players["need"].to_numpy(), np.nan)
    floor, cap = member_bounds(richer)
    return HigherIncome(
        step=step,
        # The levy applies only to the part of the step that lies above an income of 0.
        levied=scenario.pool.levy * np.clip((players["income"].to_numpy() + step) / step, 0, 1),
        is_burden=scenario.kind == "burden",
        potential=richer["potential"].to_numpy(),
        size=optional_column(changed, "size"),
        floor=floor,
        cap=cap,
    )

"""Compute each group's pool of each good, and check that it can pay the group's floors.

This step sees all groups at once, but only as the one row of totals that `partition` made for each.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import (
    MAX_UNITS,
    Shares,
    apportion,
    apportion_within,
    snap_to_units,
    unit_bounds,
    whole_units,
)
from boltzdiv_engine.arrays import Floats, Ints, ratio
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, shortfall
from boltzdiv_errors import SHOWN_PROBLEMS, InputError, listing
from boltzdiv_flows.job.files import atomic_write, read_frame
from boltzdiv_flows.job.records import Batch, BatchWithPools, Finding, Ingested, Pools, PoolTable
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.wording import WORDS, amount
from boltzdiv_flows.reading.keys import SPELL_ALIKE, canonical, simplified
from boltzdiv_flows.scenario.expressions import pool_expression
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps import signoff
from boltzdiv_flows.steps.batches import messages
from boltzdiv_flows.steps.batches.aggregates import combine_aggregates
from boltzdiv_flows.steps.batches.level_nodes import build_tree
from boltzdiv_flows.steps.pools.level_floors import SCALE_ADVICE
from boltzdiv_flows.steps.pools.levels import divide_down_levels

# Utility curves are stored for this many of the largest groups.
TRACED_GROUPS = 1_000
# The levels have already met every exact floor, so only their rounding can leave a group short.
LEVEL_ROUNDING_ADVICE = (
    "The levels give each group whole units, and there are too few to round all their floors up. "
    "Raise pool.total or a level's cap, or choose a smaller pool.unit."
)


def compute_pools(job: Job, ingested: Ingested, batches: list[Batch]) -> Pools:
    """Write a file of pools for each batch, and return them with the run's totals and messages."""
    scenario, unit = job.scenario, job.scenario.pool.unit
    if unit and scenario.pool.total:
        total = float(snap_to_units(np.array(scenario.pool.total), unit))
        scenario = replace(scenario, pool=replace(scenario.pool, total=total))
    groups = pl.concat(
        read_frame(batch.groups).with_columns(batch=pl.lit(batch.number)) for batch in batches
    ).sort("group_id")
    levied = scenario.pool.levy * groups["taxable"].to_numpy()
    warnings, levels = messages.similar_name_warnings(groups, len(ingested.facts) > 1), None
    if scenario.pool.levels:
        tree = build_tree(job, groups, batches, ingested.kept)
        levels = divide_down_levels(scenario, tree, groups, levied)
        warnings += levels.warnings
        with atomic_write(job.folder / "levels.parquet") as draft:
            levels.rows.write_parquet(draft)

    findings = levels.findings if levels else []
    parts = levels.amounts if levels else _expression_amounts(scenario, groups, levied, findings)
    amounts = levied + parts
    amounts = snap_to_units(amounts, unit) if unit else amounts
    shares = np.array([good.share for good in scenario.goods] or [1.0])
    by_good = _round_parts(amounts[:, None] * shares, amounts, unit)
    if ingested.pool_table:
        by_good += _table_amounts(ingested.pool_table, ingested.filtered_groups, groups, warnings)
        by_good = snap_to_units(by_good, unit) if unit else by_good
    groups = groups.with_columns(pool=by_good.sum(axis=1))
    groups = groups.with_columns(usual_pool=levied + levels.unbounded if levels else "pool")

    factors = _check_pools(scenario, groups)
    if levels:  # cutting floors that a group's own levy covers would free nothing for others
        fixed = groups["fixed"].to_numpy()
        covered = ratio(levied - fixed, groups["floors"].to_numpy() - fixed)
        factors = np.minimum(factors, np.maximum(levels.floor_factors, covered))
    warnings += messages.scale_warnings(groups, WORDS[scenario.kind])
    warnings += messages.missing_baseline_warnings(groups, scenario)
    cuts = signoff.cut_floors_caution(scenario, groups, factors) + (levels.cuts if levels else [])
    return Pools(
        batches=_write_pools(job, batches, groups, by_good, factors),
        groups=len(groups),
        total=float(by_good.sum()),
        total_need=float(groups["total_need"].to_numpy().sum()),
        unassigned=levels.unassigned if levels else 0.0,
        levels=job.folder / "levels.parquet" if levels else None,
        warnings=warnings,
        cautions=(levels.cautions if levels else []) + ([" ".join(cuts)] if cuts else []),
        findings=findings,
    )


def _expression_amounts(
    scenario: Scenario, groups: pl.DataFrame, levied: Floats, findings: list[Finding]
) -> Floats:
    """Return each group's `amount_per_group`, or its part of `total` in proportion to `split_by`.

    Append to `findings` if rounding moves a part by more than one unit.
    """
    if (expression := pool_expression(scenario)) is None:
        return np.zeros(len(groups))
    values: Floats = combine_aggregates(expression, groups).to_numpy()
    messages.refuse_any(
        f"{expression.key} = {expression.text!r} must give a finite number of 0 or more:",
        groups["group_id"],
        ~(np.isfinite(values) & (values >= 0)),
        lambda i: f"it gives {values[i]:g}. Correct the expression or the group's rows.",
    )
    total, unit = scenario.pool.total, scenario.pool.unit
    if total is None:
        return values
    if not values.any():
        raise expression.error("this is 0 for every group, so it cannot split pool.total.")
    parts = total * (values / values.sum())
    bounds = _part_bounds(groups, parts, levied, unit) if unit and "min_units" in groups else None
    rounded = _round_parts(parts[None], np.array([total]), unit, bounds).ravel()
    if unit and bounds:
        names = groups.select(group="group_id")
        findings += signoff.find_rounding_gaps(names, parts, rounded, unit)
    return rounded


def _part_bounds(
    groups: pl.DataFrame, parts: Floats, levied: Floats, unit: float
) -> tuple[Ints, Ints]:
    """Return the fewest and the most units to which each group's part of the total may be rounded.

    If a group's exact part keeps its floors and caps, then its rounded part must keep them too.
    """
    total_units = whole_units(parts.sum(keepdims=True), unit)
    floors = groups["floors"].to_numpy() - levied
    least, most = (groups[name].to_numpy() * unit - levied for name in ("min_units", "max_units"))
    keeps_floors, keeps_caps = floors <= parts * (1 + FLOOR_ROUNDING), parts < most + unit
    low, high = unit_bounds(least * keeps_floors, np.where(keeps_caps, most, np.inf), unit)
    if low.sum(dtype=float) > total_units:
        # There are too few units to round every floor up, so cover only each group's sum of floors.
        low, _ = unit_bounds(floors * keeps_floors, most, unit)
    high = np.maximum(high, np.maximum(low, whole_units(parts, unit)))
    return low, (high if high.sum(dtype=float) >= total_units else np.full_like(high, MAX_UNITS))


def _round_parts(
    parts: Floats, totals: Floats, unit: float | None, bounds: tuple[Ints, Ints] | None = None
) -> Floats:
    """Round each row of `parts`, which adds up to one of `totals`, by the largest remainder method.

    Otherwise each part would be rounded down when it is paid, and cents would be lost. If a total has
    a fraction of a unit, that fraction is spread over its parts in proportion.
    """
    if unit is None or parts.shape[1] == 1 or not totals.max() / unit < MAX_UNITS:
        return parts
    units = whole_units(totals, unit)
    payable = np.divide(units * unit, totals, out=np.zeros_like(totals), where=totals > 0)[:, None]
    sizes, exact = np.full(len(parts), parts.shape[1]), (parts * payable).ravel()
    if bounds:  # a split in proportion is a division by size at β = 0
        shares = Shares(exact, 0 * exact, exact, 0 * exact, exact + np.inf, *bounds)
        counts = apportion_within(sizes, shares, np.zeros(1), units, unit)
    else:
        counts = apportion(sizes, exact, units, unit)
    fractions = np.where(payable < 1 - 1e-15, parts * (1 - payable), 0)
    return np.asarray(counts.reshape(parts.shape) * unit + fractions)


def _table_amounts(
    source: PoolTable, filtered_groups: list[str], groups: pl.DataFrame, warnings: list[str]
) -> Floats:
    """Return the amounts in `pool.source`, of shape (groups, goods), and append to `warnings`.

    The table must name exactly the groups that have players, apart from those that `where` left out.
    """
    table = _respell(read_frame(source.amounts), groups["group_id"], filtered_groups)
    no_pool = groups.join(table, on="group_id", how="anti")["group_id"].sort()
    unmatched = table.join(groups, on="group_id", how="anti")["group_id"].sort()
    is_filtered = unmatched.is_in(filtered_groups)
    if is_filtered.any():
        names = messages.first_names(unmatched.filter(is_filtered), 5)
        warnings.append(f"players.where leaves no player in {names}, so those pools are not paid.")
    no_players = unmatched.filter(~is_filtered)
    if mismatches := len(no_pool) + len(no_players):
        shown = SHOWN_PROBLEMS // 2 if len(no_pool) and len(no_players) else SHOWN_PROBLEMS
        near = _pair_names(no_pool, table["group_id"], simplified)
        problems = [
            f"Group {name!r} has players but no pool. "
            + (
                f"There is one for {near[name]!r}. {SPELL_ALIKE}."
                if name in near
                else "Add its row."
            )
            for name in no_pool[:shown]
        ]
        problems += [
            f"Group {name!r} has a pool but no players. Remove its row, or correct its name."
            for name in no_players[:shown]
        ]
        raise InputError(listing("pool.source does not match the groups:", problems, mismatches))
    return (
        table.join(groups, on="group_id", how="semi").sort("group_id").drop("group_id").to_numpy()
    )


def _respell(table: pl.DataFrame, groups: pl.Series, filtered_groups: list[str]) -> pl.DataFrame:
    """Give the pool table the players' spelling of each group, such as 7 for 7.0."""
    names, known = (
        table["group_id"],
        pl.concat([groups, pl.Series(filtered_groups, dtype=pl.String)]),
    )
    unmatched = names.filter(~names.is_in(known.implode()))
    if unmatched.is_empty():
        return table
    no_pool = known.filter(~known.is_in(names.implode()))
    return table.with_columns(names.replace(_pair_names(unmatched, no_pool, canonical)))


def _pair_names(
    ours: pl.Series, theirs: pl.Series, form: Callable[[pl.Expr], pl.Expr]
) -> dict[str, str]:
    """Pair names that are equal in the given form. No name is in two pairs."""
    left, right = (
        pl.DataFrame({"name": names}).group_by(key=form(pl.col("name"))).min()
        for names in (ours, theirs)
    )
    return dict(left.join(right, on="key").drop("key").iter_rows())


def _check_pools(scenario: Scenario, groups: pl.DataFrame) -> Floats:
    """Refuse pools that are too large or too small, and return the factor for each group's floors.

    The factor is 1, unless short_floors cuts the floors to fit the pool. Fixed amounts are never cut.
    """
    names, unit = groups["group_id"], scenario.pool.unit
    pool, floors, fixed = (groups[name].to_numpy() for name in ("pool", "floors", "fixed"))
    messages.refuse_any(
        "A pool is too large to count exactly:",
        names,
        ~(pool < (MAX_UNITS * unit if unit else np.inf)),
        lambda i: f"its pool is {pool[i]:g}. Choose a larger pool.unit, or a larger currency unit.",
    )
    # With a unit the tolerance is tighter, so that a large pool cannot hide a missing cent.
    available = pool * (1 + FLOOR_ROUNDING * (0.01 if unit else 1))
    messages.refuse_any(
        "The fixed amounts cannot be paid:",
        names,
        fixed > available,
        lambda i: f"they add up to {amount(fixed[i])}, but the pool is {amount(pool[i])}.",
        remedy="Lower the fixed amounts or raise the pool.",
    )
    is_short = floors > available
    if scenario.pool.short_floors == "stop":
        advice = (
            LEVEL_ROUNDING_ADVICE if scenario.pool.levels else signoff.surplus_advice(floors, pool)
        )
        messages.refuse_any(
            "The floors cannot be met:",
            names,
            is_short,
            lambda i: shortfall(floors[i], pool[i]),
            remedy=f"{advice} {SCALE_ADVICE}".strip(),
        )
    return np.where(is_short, ratio(np.maximum(pool - fixed, 0), floors - fixed), 1.0)


def _write_pools(
    job: Job, batches: list[Batch], groups: pl.DataFrame, by_good: Floats, factors: Floats
) -> list[BatchWithPools]:
    """Write what solving needs to know about each group, in one file for each batch."""
    largest = np.argsort(-groups["players"].to_numpy(), kind="stable")[:TRACED_GROUPS]
    columns = ("group_id", "batch", "players", "population", "total_need", "usual_pool")
    groups = groups.select(columns).with_columns(
        *(pl.Series(f"pool_{good}", pool) for good, pool in enumerate(by_good.T)),
        traced=pl.int_range(pl.len()).is_in(largest.tolist()),
    )
    if factors.min() < 1:
        groups = groups.with_columns(floor_factor=factors)
    by_batch, written = groups.partition_by("batch", as_dict=True, include_key=False), []
    for position, batch in enumerate(batches):
        with atomic_write(path := job.folder / f"pools_{batch.number}.arrow") as draft:
            by_batch[batch.number,].write_ipc(draft)
        written.append(BatchWithPools(position, batch.players, path))
    return written

"""Step 3: with every group in sight, fix each group's pool of each good and check it."""

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import (
    MAX_UNITS,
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
from boltzdiv_flows.job.records import (
    Batch,
    BatchWithPools,
    Ingested,
    Pools,
    PoolTable,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.wording import WORDS, amount
from boltzdiv_flows.scenario.expressions import pool_expression
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.aggregates import combine
from boltzdiv_flows.steps.batches.level_nodes import make_nodes
from boltzdiv_flows.steps.batches.messages import (
    lookalikes,
    missing_baselines,
    refuse,
    units_warnings,
)
from boltzdiv_flows.steps.pools.level_floors import SCALE
from boltzdiv_flows.steps.pools.levels import descend
from boltzdiv_flows.steps.signoff import cut_floors, room_elsewhere

TRACED_GROUPS = 1_000
# The levels have met every exact floor, so only their rounding can leave a group short.
IN_UNITS = (
    "The levels give each group whole units, and there are too few to round all their floors up. "
    "Raise pool.total or a level's cap, or choose a smaller pool.unit."
)


def compute_pools(job: Job, ingested: Ingested, batches: list[Batch]) -> Pools:
    scenario = job.scenario
    groups = pl.concat(
        read_frame(batch.groups).with_columns(batch=pl.lit(batch.number)) for batch in batches
    ).sort("group_id")
    levied = scenario.pool.levy * groups["taxable"].to_numpy()
    descent = None
    if scenario.pool.levels:
        descent = descend(scenario, make_nodes(job, groups, batches, ingested.kept), groups, levied)
    amounts = levied + (descent.amounts if descent else _amounts(scenario, groups, levied))
    amounts = snap_to_units(amounts, scenario.pool.unit) if scenario.pool.unit else amounts
    shares = np.array([good.share for good in scenario.goods] or [1.0])
    pools = _split(amounts[:, None] * shares, amounts, scenario.pool.unit)
    warnings = lookalikes(groups) + (descent.warnings if descent else [])
    if ingested.pool_table:
        pools += _from_table(ingested.pool_table, ingested.filtered_groups, groups, warnings)
    groups = groups.with_columns(pl.Series("pool", pool := pools.sum(axis=1)))
    _check_size(scenario, groups, pool)
    factors = _floor_factors(scenario, groups, pool)
    if descent:  # cutting floors that a group's own levy covers would free nothing for others
        fixed = groups["fixed"].to_numpy()
        covered = ratio(levied - fixed, groups["floors"].to_numpy() - fixed)
        factors = np.minimum(factors, np.maximum(descent.floor_factors, covered))
    warnings += units_warnings(groups, WORDS[scenario.kind]) + missing_baselines(scenario, groups)
    if descent:
        with atomic_write(job.folder / "levels.parquet") as draft:
            descent.rows.write_parquet(draft)
    cuts = cut_floors(scenario, groups, factors) + (descent.cuts if descent else [])
    return Pools(
        batches=_funded(job, batches, groups, pools, factors),
        groups=len(groups),
        total=float(pools.sum()),
        total_need=float(groups["total_need"].to_numpy().sum()),
        unassigned=descent.unassigned if descent else 0.0,
        levels=job.folder / "levels.parquet" if descent else None,
        warnings=warnings,
        cautions=(descent.cautions if descent else []) + ([" ".join(cuts)] if cuts else []),
    )


def _funded(
    job: Job, batches: list[Batch], groups: pl.DataFrame, pools: Floats, factors: Floats
) -> list[BatchWithPools]:
    largest = np.argsort(-groups["players"].to_numpy(), kind="stable")[:TRACED_GROUPS]
    groups = groups.select(
        "group_id",
        "batch",
        "players",
        "population",
        "total_need",
        *(pl.Series(f"pool_{at}", pool) for at, pool in enumerate(pools.T)),
        *([pl.Series("floor_factor", factors)] if factors.min() < 1 else []),
        traced=pl.int_range(pl.len()).is_in(largest.tolist()),
    )
    by_batch, funded = groups.partition_by("batch", as_dict=True, include_key=False), []
    for place, batch in enumerate(batches):
        with atomic_write(path := job.folder / f"pools_{batch.number}.arrow") as draft:
            by_batch[batch.number,].write_ipc(draft)
        funded.append(BatchWithPools(place, batch.players, path))
    return funded


def _amounts(scenario: Scenario, groups: pl.DataFrame, levied: Floats) -> Floats:
    if (expression := pool_expression(scenario)) is None:
        return np.zeros(len(groups))
    values: Floats = combine(expression, groups).to_numpy()
    refuse(
        f"{expression.key} = {expression.text!r} must give a finite number of 0 or more:",
        groups["group_id"],
        ~(np.isfinite(values) & (values >= 0)),
        lambda at: f"it gives {values[at]:g}. Correct the expression or the group's rows.",
    )
    if (total := scenario.pool.total) is None:
        return values
    if not values.any():
        raise expression.fault("this is 0 for every group, so it cannot split pool.total.")
    parts = total * (values / values.sum())
    bounds = None
    if (unit := scenario.pool.unit) and "least_units" in groups:
        bounds = _split_bounds(groups, parts, levied, unit)
    return _split(parts[None], np.array([total]), unit, bounds).ravel()


def _split_bounds(
    groups: pl.DataFrame, parts: Floats, levied: Floats, unit: float
) -> tuple[Ints, Ints]:
    """Rounding a group's part must not take it past bounds that the exact part keeps."""
    floors = groups["floors"].to_numpy() - levied
    least, most = (
        groups[name].to_numpy() * unit - levied for name in ("least_units", "most_units")
    )
    is_met, units = (
        floors <= parts * (1 + FLOOR_ROUNDING),
        whole_units(parts.sum(keepdims=True), unit),
    )
    low, high = unit_bounds(least * is_met, np.where(parts < most + unit, most, np.inf), unit)
    if low.sum(dtype=float) > units:  # not every payout can be whole, but the floors may be met
        low, _ = unit_bounds(floors * is_met, most, unit)
    high = np.maximum(high, np.maximum(low, whole_units(parts, unit)))
    return low, (high if high.sum(dtype=float) >= units else np.full_like(high, MAX_UNITS))


def _split(
    parts: Floats, wholes: Floats, unit: float | None, bounds: tuple[Ints, Ints] | None = None
) -> Floats:
    """With a unit, the parts of each whole are whole units, so that no cent is lost between them."""
    if unit is None or parts.shape[1] == 1 or not wholes.max() / unit < MAX_UNITS:
        return parts
    units = whole_units(wholes, unit)
    kept = np.divide(units * unit, wholes, out=np.zeros_like(wholes), where=wholes > 0)[:, None]
    exact = (np.full(len(parts), parts.shape[1]), (parts * kept).ravel(), units, unit)
    counts = apportion_within(*exact, *bounds) if bounds else apportion(*exact)
    fraction = np.where(kept < 1 - 1e-15, parts * (1 - kept), 0)
    split: Floats = counts.reshape(parts.shape) * unit + fraction
    return split


def _from_table(
    given: PoolTable, filtered_groups: list[str], groups: pl.DataFrame, warnings: list[str]
) -> Floats:
    table = read_frame(given.amounts)
    filtered = table.filter(pl.col("group_id").is_in(filtered_groups)).join(
        groups, on="group_id", how="anti"
    )
    if len(filtered):
        table = table.join(filtered, on="group_id", how="anti")
        names = ", ".join(map(repr, filtered["group_id"].sort()[:5])) + ", ..." * (
            len(filtered) > 5
        )
        warnings.append(
            f"players.where leaves no player in {names}, so those pools are not divided."
        )
    poor = groups.join(table, on="group_id", how="anti")["group_id"].sort()
    idle = table.join(groups, on="group_id", how="anti")["group_id"].sort()
    if len(poor) or len(idle):
        some = SHOWN_PROBLEMS // (2 if len(poor) and len(idle) else 1)
        problems = [f"Group {name!r} has players but no pool. Add its row." for name in poor[:some]]
        problems += [
            f"Group {name!r} has a pool but no players. Remove its row, or correct its name."
            for name in idle[:some]
        ]
        heading = "pool.source does not match the groups:"
        raise InputError(listing(heading, problems, len(poor) + len(idle)))
    return table.sort("group_id").drop("group_id").to_numpy()


def _check_size(scenario: Scenario, groups: pl.DataFrame, pool: Floats) -> None:
    refuse(
        "A pool is too large to count exactly:",
        groups["group_id"],
        ~(pool < (MAX_UNITS * scenario.pool.unit if scenario.pool.unit else np.inf)),
        lambda at: (
            f"its pool is {pool[at]:g}. Choose a larger pool.unit, or a larger currency unit."
        ),
    )


def _floor_factors(scenario: Scenario, groups: pl.DataFrame, pool: Floats) -> Floats:
    """What each group's floors must be multiplied by: 1, unless short_floors may cut them."""
    floors, fixed = groups["floors"].to_numpy(), groups["fixed"].to_numpy()
    enough = pool * (1 + FLOOR_ROUNDING * (0.01 if scenario.pool.unit else 1))  # cents count
    refuse(
        "The fixed amounts cannot be paid:",
        groups["group_id"],
        fixed > enough,
        lambda at: (
            f"they add up to {amount(fixed[at])}, and the pool is {amount(pool[at])}. Lower them or raise it."
        ),
    )
    short = floors > enough
    if not scenario.pool.scales_floors:
        room = IN_UNITS if scenario.pool.levels else room_elsewhere(floors, pool)
        refuse(
            "The floors cannot be met:",
            groups["group_id"],
            short,
            lambda at: shortfall(floors[at], pool[at]),
            remedy=f"{room} {SCALE}".strip(),
        )
    return np.where(short, ratio(np.maximum(pool - fixed, 0), floors - fixed), 1.0)

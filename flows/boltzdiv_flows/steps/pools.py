"""Step 3: with every group in sight, fix each group's pool of each good and check it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.payouts import (
    MAX_UNITS,
    apportion,
    apportion_within,
    snapped,
    unit_bounds,
    whole_units,
)
from boltzdiv_engine.problem import FLOOR_ROUNDING, shortfall
from boltzdiv_errors import SHOWN_PROBLEMS, InputError, listing
from boltzdiv_flows.job.files import read_frame, replacing
from boltzdiv_flows.job.records import (
    Batch,
    FundedBatch,
    Ingested,
    Pools,
    PoolTable,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.wording import WORDS
from boltzdiv_flows.scenario.expressions import pool_expression
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.pool_expression import combine
from boltzdiv_flows.steps.remarks import units_warnings

TRACED_GROUPS = 1_000


def fix_pools(job: Job, ingested: Ingested, batches: list[Batch]) -> Pools:
    scenario = job.scenario
    groups = pl.concat(
        read_frame(batch.groups).with_columns(batch=pl.lit(batch.number)) for batch in batches
    ).sort("group_id")
    levied = scenario.pool.levy * groups["taxable"].to_numpy()
    amounts = levied + _amounts(scenario, groups, levied)
    amounts = snapped(amounts, scenario.pool.unit) if scenario.pool.unit else amounts
    shares = np.array([good.share for good in scenario.goods] or [1.0])
    pools = _split(amounts[:, None] * shares, amounts, scenario.pool.unit)
    warnings = _lookalikes(groups)
    if ingested.pool_table:
        pools += _from_table(ingested.pool_table, ingested.filtered_groups, groups, warnings)
    _check(scenario, groups, pools)
    warnings += units_warnings(
        groups.with_columns(pl.Series("pool", pools.sum(axis=1))), WORDS[scenario.kind]
    )

    largest = np.argsort(-groups["players"].to_numpy(), kind="stable")[:TRACED_GROUPS]
    groups = groups.select(
        "group_id",
        "batch",
        "players",
        "population",
        "total_need",
        *(pl.Series(f"pool_{at}", pool) for at, pool in enumerate(pools.T)),
        traced=pl.int_range(pl.len()).is_in(largest.tolist()),
    )
    by_batch, funded = groups.partition_by("batch", as_dict=True, include_key=False), []
    for batch in batches:
        with replacing(path := job.folder / f"pools_{batch.number}.arrow") as draft:
            by_batch[batch.number,].write_ipc(draft)
        funded.append(FundedBatch(batch.number, batch.players, path))
    total_need = float(groups["total_need"].to_numpy().sum())
    return Pools(funded, len(groups), float(pools.sum()), total_need, warnings)


def _amounts(scenario: Scenario, groups: pl.DataFrame, levied: Floats) -> Floats:
    if (expression := pool_expression(scenario)) is None:
        return np.zeros(len(groups))
    values: Floats = combine(expression, groups).to_numpy()
    _refuse(
        f"{expression.key} = {expression.text!r} must give a finite number of 0 or more:",
        groups,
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
    filtered = table.filter(pl.col("group_id").is_in(filtered_groups))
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


def _check(scenario: Scenario, groups: pl.DataFrame, pools: Floats) -> None:
    pool, floors = pools.sum(axis=1), groups["floors"].to_numpy()
    most = MAX_UNITS * scenario.pool.unit if scenario.pool.unit else np.inf
    _refuse(
        "A pool is too large to count exactly:",
        groups,
        ~(pool < most),
        lambda at: (
            f"its pool is {pool[at]:g}. Choose a larger pool.unit, or a larger currency unit."
        ),
    )
    _refuse(
        "The floors cannot be met:",
        groups,
        floors > pool * (1 + FLOOR_ROUNDING * (0.01 if scenario.pool.unit else 1)),  # cents count
        lambda at: shortfall(floors[at], pool[at]),
    )


def _refuse(heading: str, groups: pl.DataFrame, bad: Bools, problem: Callable[[Any], str]) -> None:
    if (places := np.flatnonzero(bad)).size:
        names = groups["group_id"]
        problems = [f"Group {names[int(at)]!r}: {problem(at)}" for at in places[:SHOWN_PROBLEMS]]
        raise InputError(listing(heading, problems, len(places)))


def _lookalikes(groups: pl.DataFrame) -> list[str]:
    plain = pl.col("group_id").str.normalize("NFKC").str.to_lowercase()
    plain = plain.str.replace_all(r"[\s\p{Cf}]+|\.$", "")
    names = groups.select("group_id", plain=plain).filter(pl.col("plain").is_duplicated())
    sets = names.group_by("plain", maintain_order=True).agg("group_id")["group_id"].to_list()
    if not sets:
        return []
    examples = "; ".join(" and ".join(map(repr, alike[:4])) for alike in sets[:5])
    more = f", and {len(sets) - 5:,} more" if len(sets) > 5 else ""
    return [
        f"Some groups differ only in case, spacing or the like, and were kept apart: {examples}"
        f"{more}. If they are one group, spell them alike."
    ]

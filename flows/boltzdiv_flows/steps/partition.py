"""Step 2: polars sorts a bucket into a batch of whole groups, and sums up each group."""

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import snap_to_units
from boltzdiv_engine.arrays import Ints
from boltzdiv_errors import InputError
from boltzdiv_flows.job.files import atomic_write, read_frame
from boltzdiv_flows.job.records import (
    Batch,
    Bucket,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.expressions import pool_expression
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.aggregates import aggregate
from boltzdiv_flows.steps.batches.rounding import group_bounds, row_bounds
from boltzdiv_flows.steps.batches.shuffle import read_bucket
from boltzdiv_flows.steps.batches.to_problem import column, endowment, reach, with_defaults


def partition(job: Job, bucket: Bucket) -> Batch | None:
    """Rows are sorted by group and id, so that no sum depends on the order of the file.

    None if all of its rows were bad.
    """
    if (players := _good_rows(bucket)).is_empty():
        return None
    players, groups = _sorted(players, "player_id" if job.scenario.id else "row")
    if "weight" not in players:  # every later step and every view multiplies by it
        players = players.with_columns(weight=pl.lit(job.scenario.defaults["weight"]))
    if unit := job.scenario.pool.unit:
        per_member = unit / players["weight"].replace(0, 1).to_numpy()
        players = players.with_columns(
            pl.when(bound.is_not_null())
            .then(pl.Series(snap_to_units(bound.to_numpy(), per_member)))
            .alias(bound.name)
            for bound in players.select("^(raised_)?(floor|cap|fixed)$")
        )
    if large := groups.filter(pl.col("players") > limits.GROUP_ROWS).rows():
        raise InputError(
            f"Group {large[0][0]!r} has {large[0][1]:,} rows, and the limit is {limits.GROUP_ROWS:,}. "
            "Split it, or merge like rows into one with a weight."
        )
    sizes = groups["players"].to_numpy()
    groups = groups.with_columns(_sums(job.scenario, players, sizes))
    if expression := pool_expression(job.scenario):
        groups = groups.with_columns(
            aggregate(expression, with_defaults(job.scenario, players), bucket.kept)
        )
    folder, number = job.folder, bucket.number
    batch = Batch(number, folder / f"batch_{number}.arrow", folder / f"groups_{number}.arrow")
    for path, frame in ((batch.players, players), (batch.groups, groups)):
        with atomic_write(path) as draft:
            frame.write_ipc(draft)
    return batch


def _sorted(players: pl.DataFrame, key: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The players, and each group with their number."""
    if (players["group_id"] == players["group_id"][0]).all():  # one long sort can use all cores
        groups = players.head(1).select("group_id", players=pl.lit(len(players), pl.Int64))
        return players.drop("row")[players[key].arg_sort()], groups
    # Many short sorts are three times quicker than one sort by two columns of text.
    groups = (
        players.with_row_index("place")
        .group_by("group_id")
        .agg(pl.col("place").sort_by(key))
        .sort("group_id")
    )
    sizes = groups.select("group_id", players=pl.col("place").list.len().cast(pl.Int64))
    return players.drop("row")[groups["place"].explode()], sizes


def _good_rows(bucket: Bucket) -> pl.DataFrame:
    """With each kept column in the type that the whole table has settled."""
    rows = read_bucket(bucket)
    if bucket.dropped:
        rows = rows.join(read_frame(bucket.dropped), on="row", how="anti")
    return rows.with_columns(
        pl.col(f"number_{at}")
        .cast(pl.Int64 if kind == "BIGINT" else pl.Float64)
        .alias(f"kept_{at}")
        for at, (_, kind) in enumerate(bucket.kept)
        if f"number_{at}" in rows and kind != "VARCHAR"
    ).drop(r"^(number_\d+|id_hash)$")


def _sums(scenario: Scenario, players: pl.DataFrame, sizes: Ints) -> list[pl.Series]:
    """What the pools and the levels need to know of each group."""
    weight, zero = players["weight"].to_numpy(), np.zeros(len(players))
    income, fixed, baseline = (column(players, name) for name in ("income", "fixed", "baseline"))
    with np.errstate(over="ignore", invalid="ignore"):
        rows = {"population": weight, "total_need": weight * players["need"].to_numpy()}
        rows["taxable"] = zero if income is None else np.maximum(income, 0) * weight
        rows["floors"], rows["caps"] = reach(players) or (zero, zero + np.inf)
        rows["fixed"] = zero if fixed is None else np.nan_to_num(fixed) * weight
        if baseline is not None:
            rows["with_baseline"] = weight * ~np.isnan(baseline)
        if scenario.pool.levels:
            full, held = with_defaults(scenario, players), endowment(scenario, players)
            rows["size"] = weight * (players["size"].to_numpy() if "size" in players else 1)
            rows["moment"] = rows["size"] * full["potential"].to_numpy()
            rows["saturation"] = weight * full["saturation"].to_numpy()
            rows["endowment"] = zero if held is None else weight * held
        starts = np.cumsum(sizes) - sizes
        sums = {name: np.add.reduceat(values, starts) for name, values in rows.items()}
        if (unit := scenario.pool.unit) and (whole := row_bounds(players, unit)):
            sums["least_units"], sums["most_units"] = group_bounds(players, whole, starts, unit)
        return [pl.Series(name, values) for name, values in sums.items()]

"""Sort a bucket of players into a batch, and compute the totals of each of its groups."""

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import snap_to_units
from boltzdiv_engine.arrays import Ints
from boltzdiv_errors import InputError
from boltzdiv_flows.job.files import atomic_write, read_frame
from boltzdiv_flows.job.records import Batch, Bucket
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.expressions import pool_expression
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.aggregates import group_aggregates
from boltzdiv_flows.steps.batches.rounding import group_unit_bounds, row_unit_bounds
from boltzdiv_flows.steps.batches.shuffle import read_bucket
from boltzdiv_flows.steps.batches.to_problem import optional_column, row_bounds, with_defaults


def partition(job: Job, bucket: Bucket) -> Batch | None:
    """Write the batch's two files, of players and of groups. Return None if all its rows were bad.

    The players are sorted by group and id, so that no sum depends on the order of the input.
    """
    scenario, players = job.scenario, _valid_rows(bucket)
    if players.is_empty():
        return None
    players, groups = _sort_by_group(players, "player_id" if scenario.id else "row")
    if too_large := groups.filter(pl.col("players") > limits.GROUP_ROWS).rows():
        name, rows = too_large[0]
        raise InputError(
            f"Group {name!r} has {rows:,} rows, and the limit is {limits.GROUP_ROWS:,}. "
            "Split it, or merge identical rows into one with a weight."
        )
    if "weight" not in players:  # the only default that is stored, as every step and view needs it
        players = players.with_columns(weight=pl.lit(scenario.defaults["weight"]))
    if scenario.pool.unit:
        players = _snap_bounds(players, scenario.pool.unit)
    groups = groups.with_columns(_group_totals(scenario, players, groups["players"].to_numpy()))
    if expression := pool_expression(scenario):
        aggregates = group_aggregates(expression, with_defaults(scenario, players), bucket.kept)
        groups = groups.with_columns(aggregates)

    folder, number = job.folder, bucket.number
    batch = Batch(number, folder / f"batch_{number}.arrow", folder / f"groups_{number}.arrow")
    for path, frame in ((batch.players, players), (batch.groups, groups)):
        with atomic_write(path) as draft:
            frame.write_ipc(draft)
    return batch


def _valid_rows(bucket: Bucket) -> pl.DataFrame:
    """Read a bucket without its rejected rows.

    A kept column arrives both as text and as numbers, because its type is known only after the whole
    table has been read. The form that matches that type is retained.
    """
    rows = read_bucket(bucket)
    if bucket.dropped:
        rows = rows.join(read_frame(bucket.dropped), on="row", how="anti")
    return rows.with_columns(
        pl.col(f"number_{i}").cast(pl.Int64 if kind == "BIGINT" else pl.Float64).alias(f"kept_{i}")
        for i, (_, kind) in enumerate(bucket.kept)
        if f"number_{i}" in rows and kind != "VARCHAR"
    ).drop(r"^(number_\d+|id_hash)$")


def _sort_by_group(players: pl.DataFrame, key: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the players sorted by group and `key`, and the groups with their numbers of players."""
    if (players["group_id"] == players["group_id"][0]).all():  # one long sort can use all cores
        groups = players.head(1).select("group_id", players=pl.lit(len(players), pl.Int64))
        return players.drop("row")[players[key].arg_sort()], groups
    # Many short sorts are three times quicker than one sort by two columns of text.
    order = players.with_row_index().group_by("group_id").agg(pl.col("index").sort_by(key))
    order = order.sort("group_id")
    groups = order.select("group_id", players=pl.col("index").list.len().cast(pl.Int64))
    return players.drop("row")[order["index"].explode()], groups


def _snap_bounds(players: pl.DataFrame, unit: float) -> pl.DataFrame:
    """Correct each bound whose row total misses a whole unit only by a floating-point error."""
    unit_per_member = unit / players["weight"].replace(0, 1).to_numpy()
    return players.with_columns(
        pl.Series(bound.name, snap_to_units(bound.to_numpy(), unit_per_member)).zip_with(
            bound.is_not_null(), bound
        )
        for bound in players.select("^(raised_)?(floor|cap|fixed)$")
    )


@np.errstate(over="ignore", invalid="ignore")
def _group_totals(scenario: Scenario, players: pl.DataFrame, sizes: Ints) -> list[pl.Series]:
    """Return the weighted sums that are needed to assign the pools without reading the players."""
    weight, zero = players["weight"].to_numpy(), np.zeros(len(players))
    income, fixed = optional_column(players, "income"), optional_column(players, "fixed")
    rows = {"population": weight, "total_need": weight * players["need"].to_numpy()}
    rows["taxable"] = zero if income is None else np.maximum(income, 0) * weight
    rows["floors"], rows["caps"] = row_bounds(players)  # both include the fixed amounts
    rows["fixed"] = zero if fixed is None else np.nan_to_num(fixed) * weight
    if "baseline" in players:
        rows["with_baseline"] = weight * ~np.isnan(players["baseline"].to_numpy())
    if scenario.pool.levels:
        complete = with_defaults(scenario, players)
        rows["size"] = weight * (players["size"].to_numpy() if "size" in players else 1)
        rows["size_times_potential"] = rows["size"] * complete["potential"].to_numpy()
        rows["saturation"] = weight * complete["saturation"].to_numpy()
        # The levy stays in its group, so a node still holds all of its players' income.
        rows["endowment"] = zero if income is None or scenario.kind == "burden" else weight * income
    starts = np.cumsum(sizes) - sizes
    sums = {name: np.add.reduceat(values, starts) for name, values in rows.items()}
    if (unit := scenario.pool.unit) and (row_units := row_unit_bounds(players, unit)):
        sums["min_units"], sums["max_units"] = group_unit_bounds(players, row_units, starts, unit)
    return [pl.Series(name, values) for name, values in sums.items()]

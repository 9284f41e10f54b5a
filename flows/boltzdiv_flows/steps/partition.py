"""Step 2: polars sorts a bucket into a batch of whole groups, and sums up each group."""

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_engine.payouts import snapped
from boltzdiv_errors import InputError
from boltzdiv_flows.job.files import replacing
from boltzdiv_flows.job.records import (
    Batch,
    Bucket,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.payouts import row_bounds
from boltzdiv_flows.steps.pool_expression import aggregate


def partition(job: Job, bucket: Bucket) -> Batch:
    """Rows are sorted by group and id, so that no sum depends on the order of the file."""
    players = pl.read_parquet(bucket.files, glob=False, hive_partitioning=False)
    # Many short sorts are three times quicker than one sort by two columns of text.
    by_id = pl.col("place").sort_by("player_id" if job.scenario.id else "row")
    groups = players.with_row_index("place").group_by("group_id").agg(by_id).sort("group_id")
    players = players.drop("row")[groups["place"].explode()]
    if "weight" not in players:  # every later step and every view multiplies by it
        players = players.with_columns(weight=pl.lit(job.scenario.defaults["weight"]))
    if unit := job.scenario.pool.unit:
        per_member = unit / players["weight"].replace(0, 1).to_numpy()
        players = players.with_columns(
            pl.Series(name, snapped(players[name].to_numpy(), per_member), nan_to_null=True)
            for name in ("floor", "cap")
            if name in players
        )
    groups = groups.select("group_id", players=pl.col("place").list.len().cast(pl.Int64))
    if large := groups.filter(pl.col("players") > limits.GROUP_ROWS).rows():
        raise InputError(
            f"Group {large[0][0]!r} has {large[0][1]:,} rows, and the limit is {limits.GROUP_ROWS:,}. "
            "Split it, or merge like rows into one with a weight."
        )
    sizes, weight = groups["players"].to_numpy(), players["weight"].to_numpy()

    starts = np.cumsum(sizes) - sizes

    def total(column: str) -> Floats:
        """Each group's weighted sum, with blanks and negatives as 0."""
        if column not in players:
            return np.zeros(len(sizes))
        values = players[column].fill_null(0).clip(lower_bound=0).to_numpy()
        with np.errstate(over="ignore"):
            return np.add.reduceat(values * weight, starts)

    groups = groups.with_columns(
        pl.Series("population", np.add.reduceat(weight, starts)),
        pl.Series("total_need", total("need")),
        pl.Series("taxable", total("income")),
        pl.Series("floors", total("floor")),
        *_unit_bounds(players, starts, unit),
        *aggregate(job.scenario, with_defaults(job.scenario, players), bucket.kept),
    )
    folder, number = job.folder, bucket.number
    batch = Batch(number, folder / f"batch_{number}.arrow", folder / f"groups_{number}.arrow")
    for path, frame in ((batch.players, players), (batch.groups, groups)):
        with replacing(path) as draft:
            frame.write_ipc(draft)
    return batch


def _unit_bounds(players: pl.DataFrame, starts: Ints, unit: float | None) -> list[pl.Series]:
    """What each group's payouts need in all, and have room for, in units."""
    if unit is None or (bounds := row_bounds(players, unit)) is None:
        return []
    names, (low, high) = ("least_units", "most_units"), bounds
    sums = (
        np.add.reduceat(counts.astype(float), starts) for counts in (low, np.maximum(low, high))
    )
    return [pl.Series(name, counts) for name, counts in zip(names, sums, strict=True)]


def with_defaults(scenario: Scenario, players: pl.DataFrame) -> pl.DataFrame:
    """These are never written: each would be one more column to copy and to store."""
    return players.with_columns(
        (pl.col(default) if isinstance(default, str) else pl.lit(default)).alias(name)
        for name, default in scenario.defaults.items()
    )

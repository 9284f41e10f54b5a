"""Build the tree of `pool.levels`.

With players grouped by department and team, the first level has a node for each department, and the
second a node for each team. The nodes of the last level are the groups. Each node gets a size, a
potential and a need, so that its parent's amount can be divided among nodes as among players.
"""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import snap_to_units
from boltzdiv_engine.arrays import Floats, Ints, ratio
from boltzdiv_flows.job.files import read_frame
from boltzdiv_flows.job.records import Batch, KeptColumn
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario.expressions import Expression, level_expressions
from boltzdiv_flows.scenario.spec import Level
from boltzdiv_flows.steps.batches.aggregates import Aggregates, combine_aggregates
from boltzdiv_flows.steps.batches.messages import refuse_any
from boltzdiv_flows.steps.batches.to_problem import with_defaults
from boltzdiv_sql.database import restrict_file_access, scratch_database

# A group's id joins its columns' values with |, and escapes a | or \ in a value with \.
ID_PART = r"(?:[^|\\]|\\.)*"


@dataclass
class Nodes:
    """All nodes of one level, in the order of their groups' ids, so that the children of one parent are adjacent."""

    level: Level
    depth: int
    """1 for the top level."""
    ids: pl.Series
    first_groups: Ints
    """For each node, the index of its first group among all groups."""
    per_parent: Ints
    """For each node of the level above, how many of these nodes are its children."""
    values: dict[str, Floats]
    """Each node's size, potential, need, saturation, endowment, floor and cap."""

    def sum_by_parent(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(self.per_parent) - self.per_parent)


def build_tree(
    job: Job, groups: pl.DataFrame, batches: list[Batch], keep: list[KeptColumn]
) -> list[Nodes]:
    """Return the nodes of each level, top level first. `groups` holds all groups, sorted by id."""
    levels, tree = job.scenario.pool.levels, []
    parent_starts = np.zeros(1, dtype=np.int64)
    for depth, level in enumerate(levels, 1):
        ids = groups["group_id"]
        if depth < len(levels):  # a node's id is the first `depth` parts of its groups' ids
            ids = ids.str.extract(rf"(?s)^((?:{ID_PART}\|){{{depth - 1}}}{ID_PART})")
        starts = ids.is_first_distinct().arg_true().to_numpy().astype(np.int64)
        per_parent = np.diff(np.searchsorted(starts, parent_starts), append=len(starts))
        values = _defaults(groups, starts)
        tree.append(Nodes(level, depth, ids.gather(starts), starts, per_parent, values))
        parent_starts = starts

    # The scenario's own expressions replace those defaults.
    given = [
        (nodes, name, expression)
        for nodes in tree
        for name, expression in level_expressions(nodes.level).items()
    ]
    aggregates = _node_aggregates(job, groups, batches, keep, given)
    for (nodes, name, expression), parts in zip(given, aggregates, strict=True):
        nodes.values[name] = _evaluate_attribute(nodes, name, expression, parts)
        if job.scenario.pool.unit and name in ("floor", "cap"):
            nodes.values[name] = snap_to_units(nodes.values[name], job.scenario.pool.unit)
    return tree


def _defaults(groups: pl.DataFrame, starts: Ints) -> dict[str, Floats]:
    """A node has the totals of its players, their mean potential weighted by size, and no bounds."""

    def total(column: str) -> Floats:
        return np.add.reduceat(groups[column].to_numpy(), starts)

    return {name: total(name) for name in ("size", "saturation", "endowment")} | {
        "potential": ratio(total("size_times_potential"), total("size")),
        "need": total("total_need"),
        "floor": np.zeros(len(starts)),
        "cap": np.full(len(starts), np.inf),
    }


def _evaluate_attribute(
    nodes: Nodes, name: str, expression: Expression, aggregates: list[pl.Series]
) -> Floats:
    """Return one attribute's value for each node, and refuse values that are out of range."""
    result = combine_aggregates(
        expression, pl.DataFrame([nodes.ids.alias("group_id"), *aggregates])
    )
    values: Floats = result.fill_null({"floor": 0, "cap": np.inf}.get(name, np.nan)).to_numpy()
    is_valid, wanted = np.isfinite(values), "a finite number"
    if name not in ("potential", "floor"):
        is_valid, wanted = (is_valid | (name == "cap")) & (values >= 0), f"{wanted} of 0 or more"
    refuse_any(
        f"{expression.key} = {expression.text!r} must give {wanted}:",
        nodes.ids,
        ~is_valid,
        lambda i: f"it gives {values[i]:g}. Correct the expression or its rows.",
        nodes.level.by,
    )
    return np.maximum(values, 0) if name == "floor" else values


def _node_aggregates(
    job: Job,
    groups: pl.DataFrame,
    batches: list[Batch],
    keep: list[KeptColumn],
    given: list[tuple[Nodes, str, Expression]],
) -> list[list[pl.Series]]:
    """Compute the aggregates of each given expression, for every node of its level.

    A node's players are spread over many batches, and an aggregate such as a median cannot be merged
    from parts. So the columns needed go into one DuckDB table, which spills to disk if necessary. It
    is sorted and read by one thread, so that no sum depends on how the groups were batched.
    """
    scenario, memory_limit = job.scenario, job.settings.memory_limit
    empty = pl.scan_ipc(batches[0].players, glob=False, hive_partitioning=False).clear().collect()
    schema = with_defaults(scenario, empty).schema
    aggregates = [Aggregates(expression, schema, keep) for *_, expression in given]
    if not any(each.sql for each in aggregates):
        return [[] for _ in given]
    columns = {name: column for each in aggregates for name, column in each.columns.items()}
    with (
        TemporaryDirectory(dir=job.folder) as spill,
        scratch_database(threads=1, memory_limit=memory_limit, spill=Path(spill)) as con,
    ):
        restrict_file_access(con, [Path(spill)])
        for batch in batches:
            own = groups.with_row_index().filter(batch=batch.number)
            group_index = np.repeat(own["index"].to_numpy(), own["players"].to_numpy())
            node_keys = {
                f"node_{i}": np.searchsorted(nodes.first_groups, group_index, "right")
                for i, (nodes, *_) in enumerate(given)
            }
            players = with_defaults(scenario, read_frame(batch.players))
            rows = players.select(**columns, **node_keys, group_index=group_index).with_row_index()
            con.register("batch", rows.to_arrow())
            verb = "CREATE TABLE unsorted AS" if batch is batches[0] else "INSERT INTO unsorted"
            con.execute(f"{verb} FROM batch")
        con.execute("CREATE TABLE players AS FROM unsorted ORDER BY group_index, index")
        con.execute("DROP TABLE unsorted")
        return [each.compute(con, "players", f"node_{i}") for i, each in enumerate(aggregates)]

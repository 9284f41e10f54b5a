"""The nodes of pool.levels, each with the attributes that make it a player of the level above."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats, Ints, ratio
from boltzdiv_flows.job.files import read_frame
from boltzdiv_flows.job.records import Batch, KeptColumn
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario.expressions import Expression, level_expressions
from boltzdiv_flows.scenario.spec import Level
from boltzdiv_flows.steps.batches.aggregates import Aggregates, combine
from boltzdiv_flows.steps.batches.messages import refuse
from boltzdiv_flows.steps.batches.to_problem import with_defaults
from boltzdiv_sql.database import restrict_file_access, scratch_database

VALUE = r"(?:[^|\\]|\\.)*"  # one column's part of a group's id


@dataclass
class Nodes:
    """One level's, in the order of the groups."""

    level: Level
    ids: pl.Series
    first_groups: Ints
    """The place of each one's first group."""
    siblings: Ints
    """How many of them each node of the level above has."""
    values: dict[str, Floats]
    """size, potential, need, saturation, endowment, floor and cap."""

    def summed(self, values: Floats) -> Floats:
        """For each node of the level above."""
        return np.add.reduceat(values, np.cumsum(self.siblings) - self.siblings)


def make_nodes(
    job: Job, groups: pl.DataFrame, batches: list[Batch], keep: list[KeptColumn]
) -> list[Nodes]:
    """From the top level down. Sorted by id, the groups of one node lie together."""
    levels, above, tree = job.scenario.pool.levels, np.zeros(1, dtype=np.int64), []
    for depth, level in enumerate(levels, 1):
        ids = groups["group_id"]
        if depth < len(levels):
            ids = ids.str.extract(rf"(?s)^((?:{VALUE}\|){{{depth - 1}}}{VALUE})")
        firsts = ids.is_first_distinct().arg_true().to_numpy().astype(np.int64)
        siblings = np.diff(np.searchsorted(firsts, above), append=len(firsts))
        names = ("size", "moment", "total_need", "saturation", "endowment")
        size, moment, need, saturation, held = (
            np.add.reduceat(groups[n].to_numpy(), firsts) for n in names
        )
        values = {
            "size": size,
            "potential": ratio(moment, size),
            "need": need,
            "saturation": saturation,
        }
        values |= {
            "endowment": held,
            "floor": np.zeros(len(firsts)),
            "cap": np.full(len(firsts), np.inf),
        }
        tree.append(Nodes(level, ids.gather(firsts), firsts, siblings, values))
        above = firsts
    wanted = [
        (nodes, name, found)
        for nodes in tree
        for name, found in level_expressions(nodes.level).items()
    ]
    sums = _aggregates(job, groups, batches, keep, [(nodes, found) for nodes, _, found in wanted])
    for (nodes, name, expression), parts in zip(wanted, sums, strict=True):
        nodes.values[name] = _checked(nodes, name, expression, parts)
    return tree


def _checked(nodes: Nodes, name: str, expression: Expression, parts: list[pl.Series]) -> Floats:
    found = combine(expression, pl.DataFrame([nodes.ids.alias("group_id"), *parts]))
    values: Floats = found.fill_null({"floor": 0, "cap": np.inf}.get(name, np.nan)).to_numpy()
    is_signed = name in ("potential", "floor")
    refuse(
        f"{expression.key} = {expression.text!r} must give a finite number{' of 0 or more' * (not is_signed)}:",
        nodes.ids,
        ~(np.isfinite(values) | ((name == "cap") & (values > 0)))
        | ((values < 0) & (not is_signed)),
        lambda at: f"it gives {values[at]:g}. Correct the expression or its rows.",
        nodes.level.by,
    )
    return np.maximum(values, 0) if name == "floor" else values


def _aggregates(
    job: Job,
    groups: pl.DataFrame,
    batches: list[Batch],
    keep: list[KeptColumn],
    wanted: list[tuple[Nodes, Expression]],
) -> list[list[pl.Series]]:
    """A node's players lie in many batches. DuckDB puts them in one order, spilling if it must."""
    scenario, settings = job.scenario, job.settings
    empty = pl.scan_ipc(batches[0].players, glob=False, hive_partitioning=False).clear().collect()
    aggregates = [
        Aggregates(found, with_defaults(scenario, empty).schema, keep) for _, found in wanted
    ]
    if not any(found.written for found in aggregates):
        return [[] for _ in wanted]
    columns = {name: column for found in aggregates for name, column in found.columns.items()}
    with (
        TemporaryDirectory(dir=job.folder) as spill,
        scratch_database(threads=1, memory_limit=settings.memory_limit, spill=Path(spill)) as con,
    ):
        restrict_file_access(con, [Path(spill)])
        for batch in batches:
            own = groups.with_row_index().filter(batch=batch.number)
            places = np.repeat(own["index"].to_numpy(), own["players"].to_numpy())
            nodes = {
                f"node_{at}": np.searchsorted(n.first_groups, places, "right")
                for at, (n, _) in enumerate(wanted)
            }
            rows = with_defaults(scenario, read_frame(batch.players)).select(
                **columns, line=pl.int_range(pl.len())
            )
            con.register("batch", rows.with_columns(**nodes, place=places).to_arrow())
            con.execute(
                f"{'CREATE TABLE dealt AS' if batch is batches[0] else 'INSERT INTO dealt'} FROM batch"
            )
        con.execute("CREATE TABLE players AS FROM dealt ORDER BY place, line; DROP TABLE dealt")
        return [found.over(con, "players", f"node_{at}") for at, found in enumerate(aggregates)]

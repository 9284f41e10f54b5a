"""The flow's part of step 1 for a large table: cut it up, hand it to workers, and gather what they find."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl

from boltzdiv_flows.job.files import discard
from boltzdiv_flows.job.progress import PROGRESS_LINE, map_with_progress
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.pieces import Piece
from boltzdiv_flows.reading.source import NotCleanError
from boltzdiv_flows.steps.batches.shuffle import Lot, batch_rows, bucket_count, buckets_of, lot_rows
from boltzdiv_flows.steps.ingest.parallel_worker import (
    Detour,
    Lookup,
    Orders,
    Portion,
    Screening,
    Stretch,
    answer,
    repeated_ids,
    screen_portion,
)
from boltzdiv_flows.validation.column_stats import Census
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import any_of
from boltzdiv_flows.validation.row_checks import match_checks
from boltzdiv_flows.validation.suspicious_cells import odd_conditions
from boltzdiv_flows.validation.unlabelled_totals import WINDOW_ROWS
from boltzdiv_flows.validation.validate import (
    ID_HASH,
    Elsewhere,
    create_wanted,
    player_columns,
    row_checks,
    subjects_of,
    unusable_conditions,
)
from boltzdiv_sql.database import is_system_error, literal, parquet_files, scalar

log = logging.getLogger("boltzdiv")

# Every worker reads the whole of a joined table, so a larger one is joined in one place.
LOOKUP_ROWS = 2_000_000


class Spread(NamedTuple):
    lots: list[Lot]
    elsewhere: Elsewhere


def spread_out(job: Job, cells: Cells, plan: Plan, runner: Runner, scratch: Path) -> Spread | None:
    """Leaves in `cells` the rows that workers picked out. None if the table is to be staged whole."""
    if not (pieces := _pieces(cells)):
        return None
    counts = [sum(piece.rows for piece in own) for own in pieces]
    job, size = replace(job, rows=sum(counts)), batch_rows(job, sum(counts))
    if job.rows < 2 * size or sum(map(len, pieces)) < 2:
        return None
    if any(bound.expression.has_window for bound in (plan.formulas | plan.measures).values()):
        return _in_one_place(Detour("an expression has a window"))
    source, pieces = cells.main, [list(_joined(own, size)) for own in pieces]
    for table, styles, own in zip(source.tables, source.styles, pieces, strict=True):
        if len(own) > 1:
            styles.query_all_rows = partial(_ask, job, cells, runner, table.relation, own)
    stretches = [
        Stretch(piece, table.relation, select)
        for table, select, own in zip(source.tables, source.selects, pieces, strict=True)
        for piece in own
    ]
    if isinstance(orders := _orders(job, cells, plan, scratch), Detour):
        return _in_one_place(orders)
    found: list[Screening] = []
    for one in map_with_progress(
        "Read", partial(screen_portion, orders), job, _portions(stretches, size), runner
    ):
        if isinstance(one, Detour):
            for path in job.folder.glob("portion_*.arrow"):
                discard(path)
            return _in_one_place(one)
        found.append(one)

    lots = [lot for one in found for lot in one.lots]
    repeated = (
        list(
            chain(*map_with_progress("Check ids", repeated_ids, job, buckets_of(lots, []), runner))
        )
        if plan.ids
        else []
    )
    census = Census.merged([one.census for one in found])
    if repeated and job.scenario.skip_bad_rows:
        count = scalar(cells.con, f"SELECT count(*) FROM {parquet_files(repeated)}")
        if any(0 < rows <= count for pair in census.kept for rows in pair):
            return _in_one_place(Detour("a kept column's type may hang on rows with a repeated id"))
    cells.con.execute(
        f"CREATE TABLE cells AS FROM {parquet_files(one.picked for one in found)} ORDER BY rowid"
    )
    source.ends = np.cumsum(counts)
    cells.gather_warnings([_matched(cells, at, found) for at in range(len(cells.joins))])
    return Spread(lots, Elsewhere(census, parquet_files(repeated) if repeated else None))


def _in_one_place(detour: Detour) -> Spread | None:
    log.info("Reading the table in one place, since %s", detour.reason, extra=PROGRESS_LINE)
    if detour.is_unclean:
        raise NotCleanError
    return None


def _pieces(cells: Cells) -> list[list[Piece]]:
    """Each table's, if all can be cut."""
    cuts = [table.pieces for table in cells.main.tables if table.pieces]
    try:
        return [cut() for cut in cuts] if len(cuts) == len(cells.main.tables) else []
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        return []


def _joined(pieces: list[Piece], size: int) -> Iterator[Piece]:
    """One table's, joined so that each ends nearest to a multiple of `size` rows."""
    ends = np.cumsum([piece.rows for piece in pieces])
    lot = (ends - [piece.rows // 2 for piece in pieces]) // size
    for some in (
        np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(lot)) + 1) if pieces else []
    ):
        first, last = pieces[some[0]], pieces[some[-1]]
        yield replace(first, stop=last.stop, rows=int(ends[some[-1]] - ends[some[0]]) + first.rows)


def _portions(stretches: list[Stretch], size: int) -> list[Portion]:
    """Small files go together."""
    portions, done = [Portion(0, [])], 0
    for stretch in stretches:
        if portions[-1].stretches and done + stretch.piece.rows - portions[-1].first > size:
            portions.append(Portion(done, []))
        portions[-1].stretches.append(stretch)
        done += stretch.piece.rows
    return portions


def _ask(
    job: Job, cells: Cells, runner: Runner, relation: str, pieces: list[Piece], query: str
) -> list[Any]:
    rows: list[Any] = []
    for found in runner.map(
        "Find decimal marks", answer, job, [Stretch(p, relation, query) for p in pieces]
    ):
        if found is None:
            return cells.con.execute(query).fetchall()
        rows += found
    return rows


def _orders(job: Job, cells: Cells, plan: Plan, scratch: Path) -> Orders | Detour:
    """The expressions are first tried on a table without rows, so that a slip is told at once."""
    con, scenario, join_query = cells.con, job.scenario, cells.join_query
    if any(joined.source.rows > LOOKUP_ROWS for joined in cells.joins):
        return Detour(f"a joined table has over {LOOKUP_ROWS:,} rows")
    con.execute(
        f"CREATE TABLE {'own_cells' if cells.joins else 'cells'} AS {cells.main.selects[0]} LIMIT 0"
    )
    if cells.joins:
        cells.join()
    statement = create_wanted(cells, plan)
    con.execute("DROP VIEW wanted; DROP TABLE cells")
    lookups = [
        Lookup(j.lookup, scratch / f"{j.lookup}.parquet", j.row, j.source.rows) for j in cells.joins
    ]
    for lookup in lookups:
        con.execute(f"COPY (FROM {lookup.view}) TO {literal(lookup.path)}")
    notable = [f"rowid < {WINDOW_ROWS}", *odd_conditions(cells, plan)]
    if plan.filters and scenario.pool.source:  # a row of each group that may be filtered out whole
        firsts = f"SELECT {plan.group_id} AS group_id, min(rowid) AS first FROM cells GROUP BY 1"
        notable.append(f"rowid IN (SELECT first FROM ({firsts}) ANTI JOIN wanted USING (group_id))")
    return Orders(
        blank_row=cells.main.blank_row,
        lookups=lookups,
        join_query=join_query,
        create_wanted=statement,
        is_bad=any_of(match_checks(cells) + row_checks(scenario, cells, plan)),
        notable=" OR ".join(
            f"({test})" for test in unusable_conditions(cells, plan).values() if test
        )
        or "false",
        notable_cells=" OR ".join(f"({test})" for test in notable),
        subjects=subjects_of(cells, plan),
        columns=player_columns(plan) + f", {ID_HASH} AS id_hash" * bool(plan.ids),
        buckets=bucket_count(job, job.rows),
        lot_rows=lot_rows(job),
    )


def _matched(cells: Cells, at: int, found: list[Screening]) -> str:
    """A relation with the keys of one join that some player has matched."""
    bits = reduce(np.bitwise_or, (one.matched[at] for one in found))
    cells.con.register(
        f"matched_{at}", pl.DataFrame({"row": np.flatnonzero(np.unpackbits(bits))}).to_arrow()
    )
    return f"(FROM {cells.joins[at].source.prefix}cells WHERE rowid IN (FROM matched_{at}))"

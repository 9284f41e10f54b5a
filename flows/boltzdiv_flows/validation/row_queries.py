"""The SQL that is run on every chunk of the players' table.

It defines two views over the staged table `cells`:

- `eligible` has the rows that `players.where` keeps, with their ids and computed values;
- `all_rows` has every row, but only its numbers, its currency, its matches in the joins and a few flags.

A worker sends the main process all of `all_rows`, and of `cells` only the flagged rows: those
that a message may have to name. The flags are derived from `row_checks` and `row_warnings`, so a
check or a warning that is added there works on chunks with no further change.
"""

from typing import NamedTuple

from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation import left_out
from boltzdiv_flows.validation.column_stats import TableStats
from boltzdiv_flows.validation.ids import FOLDED_ID
from boltzdiv_flows.validation.kept_types import spellings_query
from boltzdiv_flows.validation.plan import INCOME_STEP, Plan
from boltzdiv_flows.validation.rejects import any_of
from boltzdiv_flows.validation.row_checks import (
    check_types,
    is_filtered,
    match_checks,
    row_checks,
    value_sql,
)
from boltzdiv_flows.validation.row_warnings import row_warnings
from boltzdiv_flows.validation.totals.warning import HEAD_ROWS


class RowQueries(NamedTuple):
    create_views: str
    players: str
    """The query of the rows and columns to hash-partition."""
    raw_texts: dict[str, str]
    """For each number column, the text of its cells that are suspicious or unreadable."""
    spellings: str
    """The query that counts how the kept columns' cells are written."""
    flag_eligible: str
    """A condition on `eligible` that flags a row."""
    flag_cells: str
    """A condition on `cells` that flags a row."""

    def flagged(self, stats: TableStats) -> str:
        """The query of a chunk's flagged rows, given that chunk's statistics."""
        return f"""FROM cells WHERE rowid IN (
            SELECT row FROM eligible WHERE {self.flag_eligible}
            UNION SELECT rowid FROM cells WHERE {self.flag_cells} OR {stats.is_extreme()})"""


def row_queries(scenario: Scenario, cells: Cells, plan: Plan) -> RowQueries:
    """Build the queries, after checking that every expression has a type that can be used."""
    check_types(cells, plan)
    warnings = row_warnings(cells, plan)
    flag_eligible = [any_of(match_checks(cells) + row_checks(scenario, cells, plan))]
    flag_eligible += [f"({warning.condition})" for warning in warnings if not warning.alias]
    flag_cells = [f"rowid < {HEAD_ROWS}", "label IS NOT NULL"]
    flag_cells += [f"({warning.condition})" for warning in warnings if warning.alias]
    if plan.filters:
        flag_cells.append(left_out.is_listed(cells, plan))
    flag_cells += [f"rowid IN (SELECT first FROM ({test.query}))" for test in plan.text_tests]
    if plan.filters and scenario.pool.source:  # one row of each group that is filtered out whole
        firsts = f"SELECT {plan.group_id} AS group_id, min(rowid) AS first FROM cells GROUP BY 1"
        flag_cells.append(
            f"rowid IN (SELECT first FROM ({firsts}) ANTI JOIN eligible USING (group_id))"
        )
    id_hash = f", hash({FOLDED_ID}, group_id) AS id_hash" if plan.ids else ""
    players = f"SELECT {player_columns(plan, with_values=not plan.windows)}{id_hash} FROM eligible"
    return RowQueries(
        create_views=_create_views(cells, plan),
        players=players,
        raw_texts=cells.raw_texts,
        spellings=spellings_query(plan, f"({players})"),
        flag_eligible=" OR ".join(flag_eligible),
        flag_cells=" OR ".join(flag_cells),
    )


def player_columns(plan: Plan, with_values: bool = True) -> str:
    """The columns of `eligible` that later steps use.

    A kept column that may hold only numbers is passed on twice, as kept_N and as number_N, since
    its type is not known until the whole table has been read.
    """
    columns = ["row", "group_id", "player_id"]
    if with_values:
        columns += [*plan.formulas, *plan.raised, *plan.measures]
    for at, kept in enumerate(plan.kept):
        columns.append(f"{kept.alias}::{kept.type} AS kept_{at}")
        if kept.number_alias:
            columns.append(f"{kept.number_alias} AS number_{at}")
    return ", ".join(columns)


def _create_views(cells: Cells, plan: Plan) -> str:
    values = [
        f"{value_sql(expression)} AS {name}"
        for name, expression in (plan.formulas | plan.measures).items()
        if name not in plan.windows
    ]
    if plan.raised:
        (income,) = plan.formulas["income"].used
        values.append(f"{income} + {INCOME_STEP}::DOUBLE * need AS {income}_raised")
        values += [f"{value_sql(raised)} AS {name}" for name, raised in plan.raised.items()]
    is_eligible = f"NOT {is_filtered(cells, plan)}"
    columns = [*cells.number_columns, *(f"{one.row}, {one.unmatched}" for one in cells.joins)]
    columns += plan.currencies
    return f"""
        CREATE OR REPLACE VIEW eligible AS
            SELECT rowid AS row, {plan.group_id} AS group_id, {plan.player_id} AS player_id, *,
                   {", ".join(values)}
            FROM cells WHERE {is_eligible};
        CREATE OR REPLACE VIEW all_rows AS
            SELECT rowid AS row, hash({plan.group_id}) AS group_hash, {is_eligible} AS is_eligible,
                   label IS NOT NULL AS is_labelled, {left_out.id_hash(plan)} AS id_hash,
                   {", ".join(columns)}
            FROM cells"""

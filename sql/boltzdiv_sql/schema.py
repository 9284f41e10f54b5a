"""Migrate a store, and create its views from the templates in views/.

The store's format version is the number of files in migrations/ that have been applied. Tables change
only through a new migration. Views and their comments are recreated after every migration, and at no
other time, so a release that changes one must add a migration, even an empty one.
"""

import json
import logging
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from itertools import product
from typing import NamedTuple

from boltzdiv_sql.attributes import ATTRIBUTES, fallbacks
from boltzdiv_sql.database import Connection, identifier, literal, scalar, sql_file, transaction
from boltzdiv_sql.row_tables import any_player, union_queries

log = logging.getLogger("boltzdiv")

VIEWS = [
    "runs",
    "players",
    "divisions",
    "allocations",
    "good_allocations",
    "rule_allocations",
    "rule_summary",
    "distribution",
    "distribution_overall",
    "deciles",
    "deciles_overall",
    "lorenz",
    "lorenz_overall",
    "utility_curves",
    "rejects",
    "level_allocations",
    "breakdown",
    "rival_allocations",
    "rival_summary",
    "checks",
]
# The private templates views/_<name>.sql. Each may use those before it.
FRAGMENTS = ("members", "by_rule", "by_rival", "before_after", "pool_errors", "tolerance", "gini")
# These attributes are newer than players.keep, so a user's kept column may already have the name.
NEWER_ATTRIBUTES = [name for name, attribute in ATTRIBUTES.items() if attribute.newer_than_keep]

ALL_RUNS = "boltzdiv_data.runs"
LATEST_RUNS = """(
    SELECT * FROM boltzdiv_data.runs WHERE run_no IN (
        SELECT max(run_no) FROM boltzdiv_data.runs
        WHERE status = 'succeeded' AND trial IS NULL AND NOT superseded GROUP BY scenario))"""
SCHEMAS = {"main": ALL_RUNS, "latest": LATEST_RUNS}

PAYOUT_PER_MEMBER = (
    "coalesce((p.units::DECIMAL(19, 0) * r.unit)::DOUBLE / nullif(p.weight, 0), p.allocation)"
)
TOO_LARGE_FOR_FLOAT = f"NOT BETWEEN {-(2**53)} AND {2**53}"
# Only the largest groups have a stored utility curve.
IS_AMONG_LARGEST = """
    AND EXISTS (SELECT 1 FROM boltzdiv_data.curves c
                WHERE c.run_no = p.run_no AND c.group_id = p.group_id)"""
KEPT_COMMENT = "A column named in players.keep. NULL in runs that did not keep it."
# Each COMMENT copies the whole view, so in a wider one the kept columns get none.
MAX_COMMENTS = 200


class StoredColumn(NamedTuple):
    """A column of the private table that feeds a user-named column of the view `players`."""

    source: str
    shown_as: str
    type: str


def migrations() -> list[str]:
    """Return the SQL of every migration, in order."""
    names = sorted(file.name for file in files("boltzdiv_sql").joinpath("migrations").iterdir())
    return [sql_file(f"migrations/{name}") for name in names if name.endswith(".sql")]


def format_version(con: Connection) -> int:
    """Return the store's format, or 0 for a database that is not a store yet."""
    table = "FROM duckdb_tables() WHERE schema_name = 'boltzdiv_data' AND table_name = 'format'"
    version = scalar(con, table) and scalar(con, "SELECT max(version) FROM boltzdiv_data.format")
    return int(version or 0)


def migrate(con: Connection) -> None:
    """Bring a store or an empty database to the newest format, in one transaction."""
    scripts, version = migrations(), format_version(con)
    if version < len(scripts):
        with transaction(con):
            for number, script in enumerate(scripts[version:], version + 1):
                con.execute(script)
                con.execute("INSERT INTO boltzdiv_data.format VALUES (?)", [number])
            create_views(con, VIEWS)


def create_views(con: Connection, views: list[str]) -> None:
    """Create or replace these views in both schemas, with their comments.

    A view in `latest` is not a filter on the one in `main`, so it never computes over older runs.
    """
    tables, taken = refresh_row_views(con), user_objects(con)
    queries = {}
    for view, (schema, runs) in product(views, SCHEMAS.items()):
        name = f"{schema}.{view}"
        if (schema, view) in taken:  # the user made it before a release came to need the name
            log.warning("%s is your own, so boltzdiv's view of that name is left out.", name)
        else:
            queries[name] = view_query(con, view, runs, tables=tables[schema])
    # Few calls are faster, because a background thread waits for the interpreter lock after each.
    con.execute(
        "\n;".join(f"CREATE OR REPLACE VIEW {name} AS {sql}" for name, sql in queries.items())
    )
    columns = con.execute(
        """SELECT schema_name || '.' || table_name AS name, list(column_name) FROM duckdb_columns()
           WHERE database_name = current_database() AND name IN ? GROUP BY name""",
        [list(queries)],
    ).fetchall()
    con.execute(";".join(sql for name, names in columns for sql in _comment_on(name, names)))


def _comment_on(name: str, columns: list[str]) -> Iterator[str]:
    view = name.partition(".")[2]
    yield f"COMMENT ON VIEW {name} IS {literal(comment(view))}"
    for column in columns:
        text = comment(view, column)
        if len(columns) <= MAX_COMMENTS or text != KEPT_COMMENT:
            yield f"COMMENT ON COLUMN {name}.{identifier(column)} IS {literal(text)}"


def refresh_row_views(con: Connection) -> dict[str, dict[str, str]]:
    """Recreate the private views, such as `latest_players`, that unite all places with players' rows.

    The public views read from these, so only these must change when a run is added or dropped. Return
    their names, by schema and table.
    """
    names: dict[str, dict[str, str]] = {schema: {} for schema in SCHEMAS}
    for schema, runs in SCHEMAS.items():
        for table, query in union_queries(con, runs).items():
            names[schema][table] = f"boltzdiv_data.{schema}_{table}"
            con.execute(f"CREATE OR REPLACE VIEW {names[schema][table]} AS {query}")
    return names


def user_objects(con: Connection) -> list[tuple[str, str]]:
    """Return the schema and name of every table, and of every view that boltzdiv did not make."""
    return con.execute(
        """SELECT lower(schema_name), lower(table_name) FROM duckdb_tables() UNION ALL
           SELECT lower(schema_name), lower(view_name) FROM duckdb_views()
           WHERE NOT internal AND NOT contains(sql, 'boltzdiv_data.')"""
    ).fetchall()


def view_query(
    con: Connection,
    view: str,
    runs: str,
    as_paid: bool = False,
    tables: dict[str, str] | None = None,
) -> str:
    """Fill in a view's template, so that it covers `runs`: SQL for some rows of the table of runs.

    `as_paid` puts the rounded payouts in place of the allocations. `tables` gives the SQL for each
    per-player table, if the caller has it already.
    """
    is_overall = view.endswith("_overall")
    fields = (tables or union_queries(con, runs)) | {
        "runs": runs,
        "allocation": PAYOUT_PER_MEMBER if as_paid else "p.allocation",
        "keys": "run_id, scenario" if is_overall else "run_id, scenario, group_id",
        "among_largest": "" if is_overall else IS_AMONG_LARGEST,
        "attributes": ", ".join(name for name in ATTRIBUTES if name not in NEWER_ATTRIBUTES),
        "as_given": ", ".join(f"p.{name} AS given_{name}" for name in NEWER_ATTRIBUTES),
        "defaults": ", ".join(map(_with_default, ATTRIBUTES)),
        "kept": _kept_select_list(con, runs) if view == "players" else "",
    }
    for name in FRAGMENTS:
        fields[name] = f"(\n{_template('_' + name).format(**fields)})"
    if view.startswith("rival_"):
        fields["by_rule"] = fields["by_rival"]
    return _template(_template_name(view)).format(**fields)


def comment(view: str, column: str = "_") -> str:
    """Return the comment on a view, or on one of its columns."""
    comments = _comments()
    for section in (view, _template_name(view), "common"):
        if column in comments[section]:
            return comments[section][column]
    if column in ATTRIBUTES:
        return ATTRIBUTES[column].comment
    if view != "players":
        raise KeyError(f"views/comments.toml has no comment for {view}.{column}")
    return KEPT_COMMENT


def _template_name(view: str) -> str:
    """An `_overall` view shares the template of the view by group, and `rival_*` that of `rule_*`."""
    return view.removesuffix("_overall").replace("rival_", "rule_")


@cache
def _template(name: str) -> str:
    return sql_file(f"views/{name}.sql")


@cache
def _comments() -> dict[str, dict[str, str]]:
    return tomllib.loads(sql_file("views/comments.toml"))


def _with_default(name: str) -> str:
    choices = [f"p.{each}" if isinstance(each, str) else str(each) for each in fallbacks(name)]
    return f"coalesce({', '.join(choices)}) AS {name}" if choices[1:] else f"p.{name} AS {name}"


def _kept_select_list(con: Connection, runs: str) -> str:
    """Return the last columns of the view `players`: one for each kept name, then the newer attributes.

    Several stored columns may feed one of these. Runs may have kept the same name with different types,
    or one run may have kept a column `size` while another gave the attribute.
    """
    reserved = {"run_id", "scenario", "group_id", "player_id", "endowment", *ATTRIBUTES}
    reserved -= set(NEWER_ATTRIBUTES)
    by_name = defaultdict(list)
    for slot, name, kind in con.execute("FROM boltzdiv_data.kept_columns ORDER BY slot").fetchall():
        shown_as = f"source_{name}" if name.lower() in reserved else name
        by_name[shown_as.lower()].append(StoredColumn(f"kept_{slot}", shown_as, kind))
    if runs not in SCHEMAS.values():  # a view of chosen runs has the types that those runs kept
        slot_lists = [kept for (kept,) in con.execute(f"SELECT kept FROM {runs}").fetchall()]
        if all(slot_lists):  # a run from before format 4 does not list its slots
            used = {f"kept_{slot}" for slots in slot_lists for slot in json.loads(slots)}
            for columns in by_name.values():
                columns[:] = [column for column in columns if column.source in used] or columns
    for name in NEWER_ATTRIBUTES:
        if name not in by_name:
            by_name[name].append(StoredColumn(name, name, "DOUBLE"))
        elif any_player(con, ALL_RUNS, name, "IS NOT NULL"):
            by_name[name].append(StoredColumn(f"given_{name}", name, "DOUBLE"))
    return "".join(f", {_merged_column(con, columns)}" for columns in by_name.values())


def _merged_column(con: Connection, columns: list[StoredColumn]) -> str:
    """Merge stored columns into one, with a type that loses none of their values."""
    types = {column.type for column in columns}
    common = columns[0].type if len(types) == 1 else "VARCHAR"
    if types == {"BIGINT", "DOUBLE"} and not any(
        column.type == "BIGINT" and any_player(con, ALL_RUNS, column.source, TOO_LARGE_FOR_FLOAT)
        for column in columns
    ):
        common = "DOUBLE"
    values = ", ".join(f"{column.source}::{common}" for column in columns)
    return f"coalesce({values}) AS {identifier(columns[0].shown_as)}"

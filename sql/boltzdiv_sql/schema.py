"""Migrations and views.

Tables change only by a new file in migrations/. Views hold no data, so they are made anew from
views/ after every migration; a release that changes a view adds a migration, if an empty one.
"""

import json
import logging
import tomllib
from collections import defaultdict
from functools import cache
from importlib.resources import files
from itertools import product

from boltzdiv_sql.attributes import ATTRIBUTES, fallbacks
from boltzdiv_sql.database import Connection, identifier, literal, scalar, sql_file, transaction
from boltzdiv_sql.row_tables import is_ever, relations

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
YIELDING = [name for name, attribute in ATTRIBUTES.items() if attribute.yields]
ALL_RUNS = "boltzdiv_data.runs"
LATEST_RUNS = """(
    SELECT * FROM boltzdiv_data.runs WHERE run_no IN (
        SELECT max(run_no) FROM boltzdiv_data.runs
        WHERE status = 'succeeded' AND trial IS NULL AND NOT superseded GROUP BY scenario))"""
SCHEMAS = {"main": ALL_RUNS, "latest": LATEST_RUNS}
AS_PAID = "coalesce((p.units::DECIMAL(19, 0) * r.unit)::DOUBLE / nullif(p.weight, 0), p.allocation)"
KEPT_COMMENT = "A column named in players.keep. NULL in runs that did not keep it."
BEYOND_FLOATS = f"NOT BETWEEN {-(2**53)} AND {2**53}"
AMONG_LARGEST = """
    AND EXISTS (SELECT 1 FROM boltzdiv_data.curves c
                WHERE c.run_no = outcomes.run_no AND c.group_id = outcomes.group_id)"""


def migrations() -> list[str]:
    """Their SQL, in order. The format version is their number."""
    names = sorted(file.name for file in files("boltzdiv_sql").joinpath("migrations").iterdir())
    return [sql_file(f"migrations/{name}") for name in names if name.endswith(".sql")]


def format_version(con: Connection) -> int:
    """0 for a database that is not a store yet."""
    ours = "FROM duckdb_tables() WHERE schema_name = 'boltzdiv_data' AND table_name = 'format'"
    return int(
        (scalar(con, ours) and scalar(con, "SELECT max(version) FROM boltzdiv_data.format")) or 0
    )


def migrate(con: Connection) -> None:
    scripts, version = migrations(), format_version(con)
    if version < len(scripts):
        with transaction(con):
            for number, script in enumerate(scripts[version:], version + 1):
                con.execute(script)
                con.execute("INSERT INTO boltzdiv_data.format VALUES (?)", [number])
            create_views(con, VIEWS)


def create_views(con: Connection, views: list[str]) -> None:
    """`latest` gets views of its own, so that it never computes over older runs."""
    tables = join_up_rows(con)
    theirs = user_objects(con)
    columns: dict[str, list[str]] = {}  # alike in both schemas, and slow to find
    for view, (schema, runs) in product(views, SCHEMAS.items()):
        if (schema, view) in theirs:  # made before a later release came to need the name
            log.warning(
                "%s.%s is your own, so boltzdiv's view of that name is left out.", schema, view
            )
            continue
        con.execute(
            f"CREATE OR REPLACE VIEW {schema}.{view} AS {view_query(con, view, runs, tables=tables[schema])}"
        )
        columns[view] = columns.get(view) or con.sql(f"FROM {schema}.{view}").columns
        comments = [f"VIEW {schema}.{view} IS {literal(comment(view, '_'))}"]
        comments += [
            f"COLUMN {schema}.{view}.{identifier(column)} IS {literal(comment(view, column))}"
            for column in columns[view]
        ]
        con.execute(";".join(f"COMMENT ON {what}" for what in comments))


def join_up_rows(con: Connection) -> dict[str, dict[str, str]]:
    """For each schema and table, make the private view of all places that hold its rows, and name it."""
    names: dict[str, dict[str, str]] = {}
    for schema, runs in SCHEMAS.items():
        for table, relation in relations(con, runs).items():
            name = names.setdefault(schema, {})[table] = f"boltzdiv_data.{schema}_{table}"
            con.execute(f"CREATE OR REPLACE VIEW {name} AS {relation}")
    return names


def user_objects(con: Connection) -> list[tuple[str, str]]:
    """Schema and name of every table, and of the views that are not ours."""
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
    """A view's SQL over some relation of runs. `as_paid` puts payouts in place of allocations."""
    overall, tables = view.endswith("_overall"), tables or relations(con, runs)
    parts = tables | {
        "runs": runs,
        "allocation": AS_PAID if as_paid else "p.allocation",
        "keys": "run_id, scenario" if overall else "run_id, scenario, group_id",
        "among_largest": "" if overall else AMONG_LARGEST,
        "attributes": ", ".join(name for name in ATTRIBUTES if name not in YIELDING),
        "as_given": ", ".join(f"p.{name} AS given_{name}" for name in YIELDING),
        "defaults": ", ".join(_with_default(name) for name in ATTRIBUTES),
        "kept": _kept_columns(con, runs) if view == "players" else "",
    }
    for name in ("members", "ruled", "rivalled", "outcomes", "gini"):
        parts[name] = f"(\n{_template('_' + name).format(**parts)})"
    if view.startswith("rival_"):
        return _template(view.replace("rival_", "rule_")).format(
            **parts | {"ruled": parts["rivalled"]}
        )
    return _template(view.removesuffix("_overall")).format(**parts)


def _with_default(name: str) -> str:
    choices = [
        f"p.{choice}" if isinstance(choice, str) else str(choice) for choice in fallbacks(name)
    ]
    return f"coalesce({', '.join(choices)}) AS {name}" if choices[1:] else f"p.{name} AS {name}"


def comment(view: str, column: str) -> str:
    comments = _comments()
    for section in (view, view.removesuffix("_overall").replace("rival_", "rule_"), "common"):
        if column in comments[section]:
            return comments[section][column]
    if column in ATTRIBUTES:
        return ATTRIBUTES[column].comment
    if view != "players":
        raise KeyError(f"views/comments.toml has no comment for {view}.{column}")
    return KEPT_COMMENT


@cache
def _comments() -> dict[str, dict[str, str]]:
    return tomllib.loads(sql_file("views/comments.toml"))


@cache
def _template(name: str) -> str:
    return sql_file(f"views/{name}.sql")


def _kept_columns(con: Connection, runs: str) -> str:
    """One column per kept name, then the newer attributes.

    Where runs disagree on a name's type, the wider type serves. So it does where some runs keep a
    column under the name of a newer attribute, and others give that attribute. A view of chosen runs
    goes by their types alone.
    """
    own = {"run_id", "scenario", "group_id", "player_id", "endowment", *ATTRIBUTES} - {*YIELDING}
    by_name = defaultdict(list)
    for slot, name, kind in con.execute("FROM boltzdiv_data.kept_columns ORDER BY slot").fetchall():
        shown = f"source_{name}" if name.lower() in own else name
        by_name[shown.lower()].append((f"kept_{slot}", shown, kind))
    if runs not in SCHEMAS.values():
        listed = [kept for (kept,) in con.execute(f"SELECT kept FROM {runs}").fetchall()]
        if all(listed):  # a run of format 1 does not list its slots
            theirs = {f"kept_{slot}" for kept in listed for slot in json.loads(kept)}
            for slots in by_name.values():
                slots[:] = [entry for entry in slots if entry[0] in theirs] or slots
    for name in YIELDING:
        if name not in by_name:
            by_name[name].append((name, name, "DOUBLE"))
        elif is_ever(con, ALL_RUNS, name, "IS NOT NULL"):
            by_name[name].append((f"given_{name}", name, "DOUBLE"))
    columns = []
    for slots in by_name.values():
        kinds = {kind for _, _, kind in slots}
        fits_a_float = kinds == {"BIGINT", "DOUBLE"} and not any(
            kind == "BIGINT" and is_ever(con, ALL_RUNS, slot, BEYOND_FLOATS)
            for slot, _, kind in slots
        )
        wider = "DOUBLE" if fits_a_float else "VARCHAR"
        kind = kinds.pop() if len(kinds) == 1 else wider
        values = ", ".join(f"{slot}::{kind}" for slot, _, _ in slots)
        columns.append(f", coalesce({values}) AS {identifier(slots[0][1])}")
    return "".join(columns)

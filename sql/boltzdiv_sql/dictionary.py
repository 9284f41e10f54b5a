"""The data dictionary, from the COMMENTs of a new store. `make docs` saves it."""

from boltzdiv_sql.database import scalar, scratch_database
from boltzdiv_sql.schema import VIEWS, migrate

INTRODUCTION = """\
# Data dictionary

Each view holds every run. Schema `latest` repeats it for the latest successful run of each scenario,
leaving out a sweep's trials. This page is made from the views' SQL comments by `make docs`.
"""


def data_dictionary() -> str:
    lines = [INTRODUCTION]
    with scratch_database() as con:
        migrate(con)
        for view in VIEWS:
            here = "schema_name = 'main' AND {}_name = ?"
            about = scalar(
                con, f"SELECT comment FROM duckdb_views() WHERE {here.format('view')}", [view]
            )
            lines += [f"## {view}\n\n{about}\n\n| Column | Type | Meaning |\n|---|---|---|"]
            columns = con.execute(
                "SELECT column_name, data_type, replace(comment, '|', '\\|') FROM duckdb_columns() "
                f"WHERE {here.format('table')} ORDER BY column_index",
                [view],
            )
            lines += [f"| `{name}` | {kind} | {text} |" for name, kind, text in columns.fetchall()]
            lines.append("")
    return "\n".join(lines)

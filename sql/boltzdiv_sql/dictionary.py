"""Generate docs/data-dictionary.md from the views and their comments. `make docs` saves it."""

from boltzdiv_sql.database import scratch_database
from boltzdiv_sql.schema import VIEWS, comment, migrate

INTRODUCTION = """\
# Data dictionary

This page describes every view of the store. Each view holds all runs. The schema `latest` has the same
views for only the latest successful run of each scenario, without the trials of a sweep.

A *player* is one row of the input, and stands for `weight` identical *members*. Amounts are for one
member, unless a column says otherwise. [The model](model.md) defines potential, need, β and utility.

`make docs` generates this page from the SQL comments on the views.
"""


def data_dictionary() -> str:
    lines = [INTRODUCTION]
    with scratch_database() as con:
        migrate(con)
        for view in VIEWS:
            lines.append(
                f"## {view}\n\n{comment(view)}\n\n| Column | Type | Meaning |\n|---|---|---|"
            )
            for name, kind, *_ in con.execute(f"DESCRIBE {view}").fetchall():
                meaning = comment(view, name).replace("|", "\\|")
                lines.append(f"| `{name}` | {kind} | {meaning} |")
            lines.append("")
    return "\n".join(lines)

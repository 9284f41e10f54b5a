"""Summarise each view of the examples in a few numbers.

Run with a release installed, this prints that release's file, such as 0.2.0.json.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

import boltzdiv

DATA = Path(__file__).with_name("examples")
EXAMPLES = ["paper-homogeneous", "paper-heterogeneous", "team-bonus", "us-full-pool"]
EXAMPLES += ["us-means-tested", "us-in-kind", "us-revenue"]
EXAMPLES_0_2_0 = [*EXAMPLES, "company-bonus", "us-family-support"]
EXAMPLES_0_2_0 += ["school-grants-2018", "school-grants-2019"]
KEYS = ["group_id", "player_id", "good", "rule", "decile"]
KEYS += ["node_id", "dimension", "category", "counted"]
# These differ from one run, store or release to the next.
PASSING = ["run_id", "run_no", "started_at", "finished_at", "version"]
# The input of this one includes the id of the run that it joins.
JOINS_A_RUN = "school-grants-2019"


def fingerprint(con, view, columns, scenario):
    """Each column's count and sum. Rows count unequally, by their key, so that a swap shows."""
    key = " || ".join([f"{name}::VARCHAR" for name in KEYS if name in columns] or ["''"])
    factor = f"(1 + md5_number_lower({key}) % 1000 / 1000)"
    measures = {"rows": "count(*)"}
    for name, kind in columns.items():
        value = f"md5_number_lower({name}) % 1000" if kind == "VARCHAR" else f"{name}::DOUBLE"
        if name not in PASSING and (scenario, name) != (JOINS_A_RUN, "input_hash"):
            measures[name] = f"[count({name}), coalesce(fsum({factor} * ({value})), 0)]"
    query = f"SELECT {', '.join(measures.values())} FROM latest.{view} WHERE scenario = ?"
    return dict(zip(measures, con.execute(query, [scenario]).fetchall()[0], strict=True))


def main():
    examples = EXAMPLES if boltzdiv.__version__ == "0.1.0" else EXAMPLES_0_2_0
    with TemporaryDirectory() as folder:
        for name in examples:
            boltzdiv.run(DATA / f"{name}.toml", Path(folder, "s.duckdb"))
        with duckdb.connect(Path(folder, "s.duckdb"), read_only=True) as con:
            views = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'latest' ORDER BY 1"
            pinned = {}
            for (view,) in con.execute(views).fetchall():
                columns = {row[0]: row[1] for row in con.execute(f"DESCRIBE {view}").fetchall()}
                found = {name: fingerprint(con, view, columns, name) for name in examples}
                pinned[view] = {"columns": columns, **found}
    lines = (
        f"{json.dumps(view)}: {{\n"
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(part)}" for name, part in parts.items())
        + "}"
        for view, parts in pinned.items()
    )
    sys.stdout.write("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    main()

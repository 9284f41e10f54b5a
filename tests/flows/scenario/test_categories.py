"""An enum or an ordered category is compared in its own order."""

import duckdb
import pandas as pd
import polars as pl
import pytest

from tiers import tiered

GRADES = ["intern", "junior", "senior", "lead"]
STAFF = {"id": ["a", "b", "c"], "c": 1, "need": 300, "grade": ["junior", "lead", "senior"]}


def staff(workspace, kind):
    """The table as a frame, or the name of a file that holds it."""
    if kind == "duckdb":
        with duckdb.connect(workspace.folder / "t.duckdb") as con:
            con.register("frame", pl.DataFrame(STAFF))
            enum = f"ENUM{tuple(GRADES)}"
            con.execute(f"CREATE TABLE t AS SELECT * REPLACE (grade::{enum} AS grade) FROM frame")
        return "t.duckdb"
    if kind.startswith("polars"):
        frame = pl.DataFrame(STAFF).cast({"grade": pl.Enum(GRADES)})
        frame.write_parquet(workspace.folder / "t.parquet")
    else:
        frame = pd.DataFrame(STAFF).astype({"grade": pd.CategoricalDtype(GRADES, ordered=True)})
        frame.to_parquet(workspace.folder / "t.parquet")
    return "t.parquet" if kind.endswith("file") else frame


@pytest.mark.parametrize(
    "kind", tiered(["duckdb"], ["polars", "polars file", "pandas", "pandas file"])
)
def test_a_filter_follows_the_order(workspace, kind):
    keys = {"players__where": "grade >= 'senior' AND grade > 'intern'"}
    workspace.scheme(players__source=staff(workspace, kind), pool__amount_per_group=1000, **keys)
    assert workspace.column("player_id") == ["b", "c"]
    assert workspace.column("allocation") == pytest.approx([500, 500])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("need", "expected"),
    [
        ("rank() OVER (ORDER BY grade)", [1, 3, 2]),
        ("if(grade = max(grade) OVER (), 2, 1)", [1, 2, 1]),
        ("length(greatest(grade, 'senior'))", [6, 4, 6]),
        ("if(coalesce(grade, 'intern') BETWEEN 'junior' AND 'senior', 2, 1)", [2, 1, 2]),
    ],
)
def test_other_operations_follow_the_order(workspace, need, expected):
    workspace.divide(players__source=staff(workspace, "duckdb"), players__need=need)
    assert workspace.column("need") == expected


@pytest.mark.slow
def test_an_unknown_category_is_refused(workspace):
    keys = {"players__source": staff(workspace, "duckdb"), "players__where": "grade > 'Senior'"}
    assert "Use one of 'intern', 'junior', 'senior', 'lead'" in workspace.refusal(**keys)


@pytest.mark.slow
def test_an_aggregate_warns_that_it_compares_by_alphabet(workspace):
    keys = {"players__keep": "grade", "pool__amount_per_group": "count_if(grade >= 'senior')"}
    summary = workspace.divide(players__source=staff(workspace, "duckdb"), **keys)
    assert "grade is compared by alphabet" in summary.warnings[0]

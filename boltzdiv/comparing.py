"""`boltzdiv compare`: what changed from one run to another."""

from boltzdiv.run_config import settings_of
from boltzdiv.tables import printable, table
from boltzdiv_flows.summary import WORDS, RunSummary
from boltzdiv_sql.database import Connection, Row, records, sql_file
from boltzdiv_sql.runs import focus, overall

SHOWN = 5


def compare(con: Connection, first: Row, second: Row) -> str:
    focus(con, [first["run_id"]], "a_")
    focus(con, [second["run_id"]], "b_")
    # A larger levy pays more out and takes more in, so incomes are what counts where both have them.
    by_income = first["has_income"] and second["has_income"]
    values = [
        "income_after" if by_income else "-allocation" if run["kind"] == "burden" else "allocation"
        for run in (first, second)
    ]
    measure = "income_after" if by_income else "allocation"
    query = sql_file("moves.sql", "boltzdiv").format(measure=measure, a=values[0], b=values[1])
    con.execute(f"CREATE TEMP TABLE moves AS {query}")
    name = "income after" if by_income else WORDS[second["kind"]].allocation
    tally = {
        row["outcome"]: (row["players"], row["members"], row["change"])
        for row in records(
            con,
            "SELECT outcome, count(*) AS players, sum(weight) AS members, "
            "coalesce(sum(weight * change), 0) AS change FROM moves GROUP BY ALL",
        )
    }
    outcomes = ["winners", "losers", "unchanged", "only in A", "only in B"]
    sections = {
        "Settings": _settings(first, second),
        "Totals": _totals(con, first, second),
        f"Players, by {name}": table(
            ["outcome", "players", "members", "total change"],
            [(outcome, *tally.get(outcome, (0, 0, 0))) for outcome in outcomes],
            "  ",
        ),
    }
    titles = {
        "winners": "Largest gains",
        "losers": "Largest losses",
        "only in A": "Only in A",
        "only in B": "Only in B",
    }
    for outcome, title in titles.items():
        if outcome in tally:
            rows = con.execute(
                "SELECT group_id, player_id, a, b, change FROM moves WHERE outcome = ? "
                f"ORDER BY abs(change) DESC, group_id, player_id LIMIT {SHOWN}",
                [outcome],
            ).fetchall()
            count = tally[outcome][0]
            more = f" ({SHOWN} of {count:,})" if count > SHOWN else ""
            sections[title + more] = table(["group", "player", "A", "B", "change"], rows, "  ")
    heading = [
        printable(f"{mark}: {run['scenario']}, run {run['run_id']}")
        for mark, run in (("A", first), ("B", second))
    ]
    return "\n\n".join(
        ["\n".join(heading), *(f"{title}\n{text}" for title, text in sections.items())]
    )


def _settings(first: Row, second: Row) -> str:
    a, b = (
        settings_of(run) | {"(input hash)": run["input_hash"][:12], "(version)": run["version"]}
        for run in (first, second)
    )
    rows = [
        (key, a.get(key, "not set"), b.get(key, "not set"))
        for key in a | b
        if a.get(key) != b.get(key)
    ]
    return table(["key", "A", "B"], rows, "  ") if rows else "  The same, and so is the input."


def _totals(con: Connection, first: Row, second: Row) -> str:
    sides = []
    for run in (first, second):
        summary = RunSummary.from_json(run["summary"], store="")
        measures = overall(con, run, "distribution")[0]
        sides.append(
            {
                "players": summary.players,
                "divided": summary.pool - summary.unallocated,
                "total utility": summary.total_utility,
                "Gini after": measures["gini_after"],
                "poverty after": measures["poverty_after"],
            }
        )
    a, b = sides
    rows = [(key, a[key], b[key], b[key] - a[key]) for key in a if None not in (a[key], b[key])]
    text = table(["measure", "A", "B", "change"], rows, "  ")
    if any(first[key] != second[key] for key in ("utility", "steepness", "has_income", "kind")):
        text += "\n  The runs differ in utility, kind or income, so their measures are not on one scale."
    return text

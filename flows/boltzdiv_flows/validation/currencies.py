"""Warn of a table whose amounts are in several currencies, as a column such as `currency` says."""

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_sql.database import Connection, scalar

SHOWN_CURRENCIES = 5


def currency_warnings(scenario: Scenario, cells: Cells, plan: Plan) -> list[str]:
    """Groups may differ in currency, unless they share one total."""
    warnings, players = [], "(FROM all_rows WHERE is_eligible)"
    sharing = "GROUP BY group_hash" if scenario.pool.total is None else ""
    for alias, name in plan.currencies.items():
        is_mixed = f"min(upper({alias})) <> max(upper({alias}))"
        if scalar(cells.con, f"SELECT 1 FROM {players} {sharing} HAVING {is_mixed}"):
            warnings += several_currencies(cells.con, players, alias, name)
    return warnings


def several_currencies(con: Connection, relation: str, text: str, name: str) -> list[str]:
    """One warning if the column `name`, whose SQL is `text`, has several values in the relation."""
    counts = con.execute(
        f"""SELECT upper(trim({text})) AS code, count(*) FROM {relation} WHERE trim({text}) <> ''
            GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {SHOWN_CURRENCIES}"""
    ).fetchall()
    listed = ", ".join(f"{currency!r} in {counted(rows, 'row')}" for currency, rows in counts)
    warning = (
        f"Column {name!r} has several values, such as {listed}. Amounts are not converted, so players "
        "with a small unit of currency would get too much. Convert the amounts in the table or in an "
        "expression, or give each currency its own group and pool."
    )
    return [warning] if len(counts) > 1 else []

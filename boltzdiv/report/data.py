"""Query the store for what the report shows.

Players are aggregated in SQL, so the report's size does not grow with their number.
"""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from boltzdiv.analysis.run_config import scenario_keys
from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import RULES, WORDS, Words
from boltzdiv_sql.database import Connection, Row, records, scalar, sql_file
from boltzdiv_sql.run_views import create_run_views, overall_rows
from boltzdiv_sql.runs import kept_of

MAX_GROUPS = 300  # This also limits the nodes of pool.levels.
MAX_PLAYERS = 12  # A larger group is charted in ten bands of potential.
MAX_CATEGORIES = 100  # For each dimension of measures.by.
MAX_CHANGES = 10  # For each of the largest gains and the largest losses.


class BaselineChanges(NamedTuple):
    totals: Row
    gains: list[Row]
    losses: list[Row]


@dataclass(frozen=True)
class ReportData:
    """The rows that the report shows. The templates see each field under its name."""

    run: Row
    summary: RunSummary
    words: Words

    # Over all groups.
    overall: Row
    deciles: list[Row]
    lorenz: list[Row]
    groups: list[Row]
    breakdown: list[Row]
    baseline_changes: BaselineChanges | None
    levels: list[Row]
    node_count: int
    rivals: dict[str, Row]
    shared_curve: list[Row]
    """Total utility against β, summed over the groups. Empty unless they share β."""

    # Of the one group that is shown in detail.
    group: Row
    is_banded: bool
    """Whether `bands` holds tenths of the group, and not single players."""
    curve: list[Row]
    rules: dict[str, Row]
    bands: list[Row]
    """The mean amount under each rule and of each good, from low to high potential."""
    sample_needs: list[Row]
    """Up to five players, from a low need to a high one."""
    incomes: list[Row]

    @property
    def members(self) -> str:
        """The scenario's word for what the weights count, such as "households"."""
        return str(scenario_keys(self.run, "measures").get("members", "members"))

    @property
    def breakdown_totals(self) -> dict[str, Row]:
        """The breakdown's rows over all players, by what they count."""
        return {row["counted"]: row for row in self.breakdown if row["dimension"] == "all"}

    def count_label(self, counted: str) -> str:
        """Return the word to show for a value of the column `breakdown.counted`."""
        return self.members if counted == "members" else counted


def load_report_data(con: Connection, run: Row, group_id: str | None) -> ReportData:
    """Load the report's data, with the given group in detail, or else the largest."""
    create_run_views(con, [run["run_id"]], as_paid=True)
    groups = _largest_groups(con, run, group_id)
    group_id, is_banded = groups[0]["group_id"], groups[0]["players"] > MAX_PLAYERS
    con.execute(
        f"CREATE TEMP TABLE banded AS {_sql('bands')}",
        {"run": run["run_no"], "group": group_id, "banded": is_banded},
    )
    rules = records(con, "FROM run_rule_summary WHERE group_id = ?", [group_id])
    rivals = records(con, _sql("rivals")) if scenario_keys(run, "measures").get("rivals") else []
    levels = f"FROM run_level_allocations ORDER BY depth, amount DESC, node_id LIMIT {MAX_GROUPS}"
    summary = RunSummary.from_json(run["summary"], store="")
    return ReportData(
        run=run,
        summary=summary,
        words=WORDS[run["kind"]],
        overall=overall_rows(con, run, "distribution")[0],
        deciles=overall_rows(con, run, "deciles"),
        lorenz=overall_rows(con, run, "lorenz"),
        groups=sorted(groups, key=lambda row: row["group_id"]),
        breakdown=_breakdown(con, run),
        baseline_changes=_baseline_changes(con, run, summary.left_out),
        levels=records(con, levels),
        node_count=scalar(con, "SELECT count(*) FROM run_level_allocations"),
        rivals={row["rule"]: row for row in rivals},
        shared_curve=_shared_curve(con, run),
        group=groups[0],
        is_banded=is_banded,
        curve=records(con, "FROM run_utility_curves WHERE group_id = ? ORDER BY beta", [group_id]),
        rules={row["rule"]: row for row in rules},
        bands=_band_means(con, len(run["goods"])),
        sample_needs=_sample_needs(con),
        incomes=records(con, _sql("incomes"), {"group": group_id}) if run["has_income"] else [],
    )


def _sql(name: str) -> str:
    return sql_file(f"{name}.sql", "boltzdiv.report")


def _largest_groups(con: Connection, run: Row, first: str | None) -> list[Row]:
    """Return the groups with their distribution measures: `first`, then the largest."""
    order = "group_id = ? DESC NULLS LAST, players DESC, group_id"
    groups = records(con, f"FROM run_divisions ORDER BY {order} LIMIT {MAX_GROUPS}", [first])
    ids = [group["group_id"] for group in groups]
    if first not in (None, ids[0]):
        raise InputError(
            f"Run {run['run_id']} has no group {first!r}. {suggestion(str(first), ids)}"
        )
    # With a list of ids DuckDB computes the measures of only these groups; with a join, of all.
    query = f"FROM run_distribution WHERE group_id IN ({', '.join('?' * len(ids))})"
    measures = {row["group_id"]: row for row in records(con, query, ids)}
    return [group | measures[group["group_id"]] for group in groups]


def _breakdown(con: Connection, run: Row) -> list[Row]:
    measures = scenario_keys(run, "measures")
    dimensions, counts = ["all", *measures.get("by", {})], ["members", *measures.get("count", {})]
    parameters = {"dimensions": dimensions, "counts": counts, "limit": MAX_CATEGORIES}
    return records(con, _sql("breakdown"), parameters)


def _baseline_changes(con: Connection, run: Row, left_out: Row) -> BaselineChanges | None:
    """Whoever has a baseline and is left out counts as a player with an amount of 0."""
    if "baseline" not in scenario_keys(run, "players"):
        return None
    name_columns = [
        column
        for name, (column, sql_type) in kept_of(con, run).items()
        if sql_type == "VARCHAR" and "name" in name.lower()
    ]
    sign = -1 if run["kind"] == "burden" else 1
    query = _sql("baseline_changes").format(names=", ".join(name_columns) or "''", sign=sign)
    listed = [row for row in left_out.get("players", []) if row["baseline"]]
    schema = pl.Schema({"group_id": pl.String, "player_id": pl.String, "baseline": pl.Float64})
    con.register("left_out", pl.DataFrame(listed, schema).to_arrow())
    (totals,) = records(con, query)
    totals["left_out"] = left_out.get("with_baseline", 0)
    totals["losers" if sign > 0 else "winners"] += totals["left_out"] - len(listed)
    totals["baseline"] += left_out.get("baseline_total") or 0
    order = f"ORDER BY abs(gain) DESC, group_id, player_id LIMIT {MAX_CHANGES}"
    gains = records(con, f"FROM baseline_changes WHERE gain > 0 {order}")
    losses = records(con, f"FROM baseline_changes WHERE gain < 0 {order}")
    return BaselineChanges(totals, gains, losses)


def _shared_curve(con: Connection, run: Row) -> list[Row]:
    if not scenario_keys(run, "model").get("shared_beta"):
        return []
    # The sum is only right at a β that is stored for every group.
    query = """SELECT beta, sum(total_utility) AS total_utility FROM run_utility_curves GROUP BY beta
               HAVING count(*) = (SELECT count(*) FROM run_divisions) ORDER BY beta"""
    points = records(con, query)
    return points if len(points) > 1 else []


def _band_means(con: Connection, goods: int) -> list[Row]:
    rules = ", ".join(f"sum(weight * {rule}) / sum(weight) AS {rule}" for rule in RULES)
    by_good = ", ".join(f"sum(weight * by_good[{i + 1}]) / sum(weight)" for i in range(goods))
    query = f"""SELECT band, min(player_id) AS player_id, {rules}, [{by_good}] AS by_good
                FROM banded GROUP BY band ORDER BY band"""
    return records(con, query)


def _sample_needs(con: Connection) -> list[Row]:
    count = scalar(con, "SELECT count(*) FROM banded WHERE player_need > 0")
    ranks = [1, 2, 3, 4, 5]
    if count > 5:
        ranks = [1 + int((count - 1) * quantile) for quantile in (0.05, 0.3, 0.5, 0.7, 0.95)]
    query = """SELECT player_need AS need, saturation, boltzmann AS allocation FROM banded
               WHERE player_need > 0
               QUALIFY row_number() OVER (ORDER BY player_need, saturation, player_id) IN ?
               ORDER BY need, saturation"""
    return records(con, query, [ranks])

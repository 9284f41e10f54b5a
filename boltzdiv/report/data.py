"""What the report shows, aggregated in SQL so that its size does not grow with the players."""

import json
from dataclasses import dataclass

from boltzdiv.report.outcomes import Moves, breakdown, incomes, moves, rivals, whole_curve
from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import WORDS, Words
from boltzdiv_sql.database import Connection, Row, records, scalar, sql_file
from boltzdiv_sql.run_views import create_run_views, overall_rows

SHOWN_GROUPS = 300
SHOWN_PLAYERS = 12  # a larger group is shown in ten bands of potential


@dataclass(frozen=True)
class Findings:
    run: Row
    summary: RunSummary
    words: Words
    overall: Row
    deciles: list[Row]
    lorenz: list[Row]
    groups: list[Row]
    group: Row
    """The one shown in detail, as are all of the following."""
    curve: list[Row]
    rules: dict[str, Row]
    bands: list[Row]
    """Players, or bands of them, with their mean amount under each rule and of each good."""
    shapes: list[Row]
    """A few players, from the lowest need to the highest."""

    breakdown: list[Row]
    moves: Moves | None
    incomes: list[Row]
    levels: list[Row]
    node_count: int
    rivals: dict[str, Row]
    whole_curve: list[Row]
    """U over all groups, where they share β and all have a curve."""

    @property
    def config(self) -> Row:
        keys: Row = json.loads(self.run["config"])
        return keys

    @property
    def members(self) -> str:
        """What the weights count."""
        return str(self.config.get("measures", {}).get("members", "members"))

    @property
    def everyone(self) -> dict[str, Row]:
        """The breakdown's rows over all players, by what they count."""
        return {row["counted"]: row for row in self.breakdown if row["dimension"] == "all"}

    @property
    def is_banded(self) -> bool:
        return bool(self.group["players"] > SHOWN_PLAYERS)


def gather(con: Connection, run: Row, group_id: str | None) -> Findings:
    create_run_views(con, [run["run_id"]], as_paid=True)
    groups = records(
        con,
        f"FROM run_divisions ORDER BY group_id = ? DESC NULLS LAST, players DESC, group_id LIMIT {SHOWN_GROUPS}",
        [group_id],
    )
    group = groups[0]
    if group_id not in (None, group["group_id"]):
        names = [row["group_id"] for row in groups]
        raise InputError(
            f"Run {run['run_id']} has no group {group_id!r}. {suggestion(str(group_id), names)}"
        )
    # The measures are taken of these groups alone, which a join would not achieve.
    listed = ", ".join("?" * len(groups))
    query = f"FROM run_distribution WHERE group_id IN ({listed})"
    measures = {
        row["group_id"]: row for row in records(con, query, [g["group_id"] for g in groups])
    }

    one = [group["group_id"]]
    con.execute(
        f"CREATE TEMP TABLE banded AS {sql_file('bands.sql', 'boltzdiv.report')}",
        {"run": run["run_no"], "group": one[0], "banded": group["players"] > SHOWN_PLAYERS},
    )
    return Findings(
        run=run,
        summary=RunSummary.from_json(run["summary"], store=""),
        words=WORDS[run["kind"]],
        overall=overall_rows(con, run, "distribution")[0],
        deciles=overall_rows(con, run, "deciles"),
        lorenz=overall_rows(con, run, "lorenz"),
        groups=sorted(
            (row | measures[row["group_id"]] for row in groups), key=lambda row: row["group_id"]
        ),
        group=group,
        curve=records(con, "FROM run_utility_curves WHERE group_id = ? ORDER BY beta", one),
        rules={
            row["rule"]: row
            for row in records(con, "FROM run_rule_summary WHERE group_id = ?", one)
        },
        bands=_bands(con, len(run["goods"])),
        shapes=_shapes(con),
        breakdown=breakdown(con, run),
        moves=moves(con, run),
        incomes=incomes(con, one[0]) if run["has_income"] else [],
        levels=records(
            con,
            f"FROM run_level_allocations ORDER BY depth, amount DESC, node_id LIMIT {SHOWN_GROUPS}",
        ),
        node_count=scalar(con, "SELECT count(*) FROM run_level_allocations"),
        rivals=rivals(con, run),
        whole_curve=whole_curve(con, run),
    )


def _bands(con: Connection, goods: int) -> list[Row]:
    def mean(value: str) -> str:
        return f"sum(weight * {value}) / sum(weight)"

    rules = ", ".join(
        f"{mean(rule)} AS {rule}" for rule in ("boltzmann", "egalitarian", "contribution", "need")
    )
    by_good = ", ".join(mean(f"by_good[{at + 1}]") for at in range(goods))
    return records(
        con,
        f"""SELECT band, min(player_id) AS player_id, min(potential) AS potential,
                   {mean("own_need")} AS own_need, {rules}, [{by_good}] AS by_good
            FROM banded GROUP BY band ORDER BY band""",
    )


def _shapes(con: Connection) -> list[Row]:
    rows = scalar(con, "SELECT count(*) FROM banded WHERE own_need > 0")
    places = (
        [1, 2, 3, 4, 5]
        if rows <= 5
        else [1 + int((rows - 1) * q) for q in (0.05, 0.3, 0.5, 0.7, 0.95)]
    )
    return records(
        con,
        """SELECT player_id, own_need AS need, saturation, boltzmann AS allocation FROM banded
           WHERE own_need > 0 QUALIFY row_number() OVER (ORDER BY own_need, saturation, player_id) IN ?
           ORDER BY need, saturation""",
        [places],
    )

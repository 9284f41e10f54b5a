"""Find a player by id, or by their text in a column of `players.keep`, such as a name."""

from boltzdiv.analysis.run_config import scenario_keys
from boltzdiv_errors import InputError, counted
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import left_out_name
from boltzdiv_sql.database import Connection, Row, records, sql_file
from boltzdiv_sql.runs import kept_of

MAX_LISTED = 10
MAX_SUGGESTED = 5


def find_player(con: Connection, run: Row, wanted: str, group_id: str | None) -> list[str]:
    """Return the group id and the player id. An exact id is preferred to a name."""
    query = "SELECT group_id FROM run_players WHERE player_id = ? ORDER BY 1"
    groups: list[str] = [group for (group,) in con.execute(query, [wanted]).fetchall()]
    if group_id in groups or (group_id is None and len(groups) == 1):
        return [group_id or groups[0], wanted]
    for row in RunSummary.from_json(run["summary"], store="").left_out.get("players", []):
        if row["player_id"] == wanted and (row["group_id"] == group_id or not (group_id or groups)):
            detail = f" Its row has {row['detail']}." if row["detail"] else ""
            raise InputError(f"{left_out_name(row)} {row['reason']}, so it has no amount.{detail}")
    if groups:
        listed = _first_few(list(map(repr, groups)))
        raise InputError(f"Player {wanted!r} is in {listed}. Choose one of these with --group.")

    texts = [column for column, sql_type in kept_of(con, run).values() if sql_type == "VARCHAR"]
    query = sql_file("similar_names.sql", "boltzdiv.analysis")
    query = query.format(columns=", ".join(["player_id", *texts]))
    similar = records(con, query, {"wanted": wanted, "group": group_id, "limit": MAX_LISTED + 1})
    matches = [[row["group_id"], row["player_id"]] for row in similar if row["is_match"]]
    if len(matches) == 1:
        return matches[0]
    if matches:
        listed = _first_few([f"{player!r} in {group!r}" for group, player in matches])
        raise InputError(f"{wanted!r} names several players: {listed}. Give one id.")
    advice = "Ids must match exactly. --run chooses another run."
    if similar:
        suggestions = dict.fromkeys(map(_suggestion, similar[:MAX_SUGGESTED]))
        advice = f"Did you mean {', '.join(suggestions)}?"
    if run["rows_filtered"]:
        where = scenario_keys(run, "players")["where"]
        advice += f" players.where = {where!r} filtered out {counted(run['rows_filtered'], 'row')}."
    if run["rows_rejected"]:
        advice += f" The view `rejects` lists {counted(run['rows_rejected'], 'rejected row')}."
    raise InputError(f"Run {run['run_id']} of {run['scenario']} has no player {wanted!r}. {advice}")


def _first_few(items: list[str]) -> str:
    return ", ".join([*items[:MAX_LISTED], "..."] if len(items) > MAX_LISTED else items)


def _suggestion(row: Row) -> str:
    name, player = row["name"], row["player_id"]
    return repr(name) if name == player else f"{name!r} (player {player!r})"

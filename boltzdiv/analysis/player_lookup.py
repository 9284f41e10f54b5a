"""Find a player by their id, or by a kept name."""

from boltzdiv_errors import InputError
from boltzdiv_sql.database import Connection, Row
from boltzdiv_sql.runs import kept_of

SHOWN = 10
SUGGESTED = 5
ALIKE = 0.8  # the least Jaro-Winkler similarity of a near match


def find_player(con: Connection, run: Row, wanted: str, group_id: str | None) -> list[str]:
    """The group and the id. An id wins over a name, which may be in any case, order or accents."""
    query = "SELECT group_id FROM run_players WHERE player_id = ? ORDER BY 1"
    groups: list[str] = [group for (group,) in con.execute(query, [wanted]).fetchall()]
    if group_id in groups or (group_id is None and len(groups) == 1):
        return [group_id or groups[0], wanted]
    if groups:
        named = ", ".join(map(repr, groups[:SHOWN])) + ", ..." * (len(groups) > SHOWN)
        raise InputError(f"Player {wanted!r} is in {named}. Choose one of these with --group.")

    texts = [slot for slot, kind in kept_of(con, run).values() if kind == "VARCHAR"]
    con.execute(
        r"""CREATE OR REPLACE TEMP MACRO plain(text) AS array_to_string(
            list_sort(regexp_extract_all(lower(strip_accents(text)), '[\pL\pN]+')), ' ')"""
    )
    found = con.execute(
        f"""WITH names AS (
                SELECT group_id, player_id, unnest([{", ".join(["player_id", *texts])}]) AS name
                FROM run_members WHERE $group::VARCHAR IS NULL OR group_id = $group),
            scored AS (
                SELECT *, plain(name) AS own, plain($wanted) AS asked, own = asked AND name <> player_id AS is_match,
                       CASE WHEN length(asked) > 2 AND contains(own, asked) OR ltrim(own, '0') = asked THEN 1
                            ELSE jaro_winkler_similarity(own, asked) END AS likeness
                FROM names WHERE name IS NOT NULL)
            SELECT group_id, player_id, arg_max(name, likeness), bool_or(is_match) FROM scored
            WHERE likeness >= {ALIKE} AND asked <> '' GROUP BY ALL
            ORDER BY 4 DESC, max(likeness) DESC, 1, 2 LIMIT {SHOWN + 1}""",
        {"wanted": wanted, "group": group_id},
    ).fetchall()
    matches = [row for row in found if row[3]]
    if len(matches) == 1:
        return list(matches[0][:2])
    if matches:
        listed = ", ".join(f"{player!r} in {group!r}" for group, player, *_ in matches[:SHOWN])
        raise InputError(
            f"{wanted!r} names several players: {listed}{', ...' * (len(matches) > SHOWN)}. Give one id."
        )
    near = [
        repr(name) + f" (player {player!r})" * (name != player)
        for _, player, name, _ in found[:SUGGESTED]
    ]
    advice = (
        f"Did you mean {', '.join(dict.fromkeys(near))}?"
        if near
        else "Ids are exact text, and the row may have been filtered or rejected; --run chooses another run."
    )
    raise InputError(f"Run {run['run_id']} of {run['scenario']} has no player {wanted!r}. {advice}")

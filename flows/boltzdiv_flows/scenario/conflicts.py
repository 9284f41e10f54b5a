"""Keys that are each valid, but are missing, do not go together or change nothing."""

import math
import re
from collections.abc import Iterable

from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.addresses import is_postgres, is_s3
from boltzdiv_flows.scenario.keys import FORMULA, Table, as_tuple
from boltzdiv_flows.scenario.syntax import names_in


def conflicts(raw: Table) -> list[str]:
    players, pool, goods = (raw.get(section, {}) for section in ("players", "pool", "goods"))
    amounts = [f"pool.{key}" for key in ("amount_per_group", "total", "source") if key in pool]
    shares = [good["share"] for good in goods.values() if "share" in good]
    faults = {
        "players.source is missing. Give the table's path, relative to this file.": (
            "source" not in players
        ),
        "players.need is missing. Give a column's name, a number or an expression.": (
            "need" not in players
        ),
        "[players] has no potential, contribution or income. Give one for β to act on.": (
            not {"potential", "contribution", "income"} & players.keys()
        ),
        "[pool] has nothing to divide. Give amount_per_group, total, source or levy.": (
            not amounts and "levy" not in pool
        ),
        f"{' and '.join(amounts)} each give the pool. Keep one.": len(amounts) > 1,
        "pool.split_by splits pool.total, which is missing. Give it, or drop split_by.": (
            "split_by" in pool and "total" not in pool
        ),
        "pool.table and [pool.read] describe pool.source, which is missing. Give it.": (
            bool({"table", "read"} & pool.keys()) and "source" not in pool
        ),
        "pool.levy is taken from players.income, which is missing. Give it.": (
            "levy" in pool and "income" not in players
        ),
        "pool.levy does not apply to a burden. Give the burden as amount_per_group or total.": (
            "levy" in pool and raw.get("kind") == "burden"
        ),
        "pool.unit needs players.id, which breaks ties between equal remainders. Give it.": (
            "unit" in pool and not players.get("id")
        ),
        "players.floor, cap and fixed need a single good. Drop them, or [goods].": (
            len(goods) > 1 and bool({"floor", "cap", "fixed"} & players.keys())
        ),
        f"[goods] has {len(goods)} goods, and the limit is {limits.GOODS}. Merge some.": (
            len(goods) > limits.GOODS
        ),
        f"The shares under [goods] add up to {sum(shares):.9g}. Make them add up to 1.": (
            sum(shares) > 1 + 1e-6 or (0 < len(shares) == len(goods) and sum(shares) < 1 - 1e-6)
        ),
    }
    for name, good in goods.items():
        faults[f"goods.{name}.preference is missing. Give {FORMULA.wanted}."] = (
            "preference" not in good
        )
    faults |= _of_beta(raw.get("model", {}), players, len(goods)) | _of_levels(pool, players)
    measures = raw.get("measures", {})
    faults |= {
        "measures.by.all takes the name of the row over everyone. Choose another.": "all"
        in measures.get("by", {}),
        "measures.count.members takes the name of the plain count. Choose another.": "members"
        in measures.get("count", {}),
        'The rival "baseline" needs players.baseline. Give what a member gets today.': (
            "baseline" in as_tuple(measures.get("rivals")) and "baseline" not in players
        ),
    }
    for number, join in enumerate(players.get("join", []), 1):
        faults |= _of_join(f"players.join.{number}", join, players)
        faults |= _of_source(f"players.join.{number}", join)
    faults |= _of_source("players", players) | _of_source("pool", pool)
    publish = raw.get("publish", {})
    faults["publish.postgres_schema describes publish.postgres, which is missing. Give it."] = (
        "postgres_schema" in publish and "postgres" not in publish
    )
    return [message for message, applies in faults.items() if applies]


def _of_source(section: str, keys: Table) -> dict[str, bool]:
    source, given = keys.get("source"), len({"table", "query"} & keys.keys())
    is_url = isinstance(source, str) and bool(re.match(r"\w[\w+]+://", source))
    return {
        f"{section}.source is a PostgreSQL database. Give either {section}.table or {section}.query.": is_postgres(
            source
        )
        and given != 1,
        f"{section}.query needs a source such as postgresql://user@host/database. Give one, or drop it.": "query"
        in keys
        and not is_postgres(source),
        f"{section}.source is a URL, and only postgresql:// and s3:// are read. Save the table as a file.": is_url
        and not (is_postgres(source) or is_s3(source)),
    }


def _of_beta(model: Table, players: Table, goods: int) -> dict[str, bool]:
    beta, low, high = (
        model.get("beta", "optimal"),
        model.get("beta_min", 0),
        model.get("beta_max", math.inf),
    )
    is_limited = "max_marginal_rate" in model
    return {
        f"model.beta_min ({low}) is above model.beta_max ({high}). Lower the one or raise the other.": low
        > high,
        f"model.beta ({beta}) is outside beta_min and beta_max. Drop it, or widen them.": (
            not isinstance(beta, str) and not low <= beta <= high
        ),
        'model.beta = "closest" needs players.baseline. Give what a member gets today.': (
            beta == "closest" and "baseline" not in players
        ),
        "model.max_marginal_rate is about players.income, which is missing. Give it.": (
            is_limited and "income" not in players
        ),
        "model.max_marginal_rate needs a single good. Drop it, or [goods].": is_limited
        and goods > 1,
    }


def _of_levels(pool: Table, players: Table) -> dict[str, bool]:
    if not (levels := pool.get("levels")):
        return {}
    columns, given = as_tuple(players.get("group")), [level.get("by") for level in levels]
    listed = ", ".join(map(repr, columns))
    wanted = (
        f"Give one level for each of {listed}, in this order." if columns else "Set players.group."
    )
    strays = {
        (
            f"pool.levels.{number}.by is {by!r}, which is no column of players.group. {wanted}"
            if by
            else f"pool.levels.{number}.by is missing. {wanted}"
        ): not by or _alike([by])[0] not in _alike(columns)
        for number, by in enumerate(given, 1)
    }
    return strays | {
        f"pool.levels go by {', '.join(map(repr, given))}. {wanted}": (
            not any(strays.values()) and _alike(given) != _alike(columns)
        ),
        "pool.levels send pool.total down, which is missing. Give it.": "total" not in pool,
        "pool.levels take the place of pool.split_by. Make it the first level's size.": "split_by"
        in pool,
    }


def _alike(names: Iterable[str]) -> list[str]:
    return ["".join(name.casefold().replace("_", " ").split()) for name in names]


def _of_join(key: str, join: Table, players: Table) -> dict[str, bool]:
    names = [other.get("name", "").lower() for other in players["join"]]
    return {
        f"{key} needs either source or run. Give one of them.": ("source" in join)
        == ("run" in join),
        f"{key}.on is missing. Give the column that both tables have.": "source" in join
        and "on" not in join,
        f"{key} joins a run, so it has no use for table, read or pivot. Drop them.": (
            "run" in join and bool({"table", "read", "pivot"} & join.keys())
        ),
        f"{key} matches a run's players by id, and players.id is missing. Give it.": (
            "run" in join and join.get("on", "id") == "id" and not players.get("id")
        ),
        f'{key}.pivot needs both its keys, as in {{ names = "good", values = "score" }}.': (
            "pivot" in join and len(join["pivot"]) < 2
        ),
        f"Several joins have the name {join.get('name')!r}. Give each its own.": (
            "name" in join and names.count(join["name"].lower()) > 1
        ),
    }


def idle_keys(raw: Table) -> list[str]:
    """Warnings for valid keys that change nothing here."""
    pool, goods, model = (raw.get(section, {}) for section in ("pool", "goods", "model"))
    family = model.get("utility", "strain" if raw.get("kind") == "burden" else "tanh")
    shared = ", ".join(f"goods.{name}.share" for name, good in goods.items() if "share" in good)
    effect = "splits only the levy" if pool.get("levy") else "is ignored"
    idle = {
        f"{shared} {effect}, as pool.source gives each good's amount. Change the amounts there.": (
            bool(shared) and "source" in pool
        ),
        f"goods.{next(iter(goods), '')}.preference is ignored: preferences weigh one good against "
        "another, and there is only one.": len(goods) == 1,
        f"model.steepness is ignored, as {family} has none. It is for logistic, normal and gamma.": (
            "steepness" in model and family in ("tanh", "strain")
        ),
    }
    for name, query in raw.get("checks", {}).get("queries", {}).items():
        idle[
            f"checks.queries.{name} reads `payout`, which is NULL without pool.unit, so it may "
            "pass whatever is paid. Set pool.unit, or read allocation_total."
        ] = "unit" not in pool and "payout" in names_in(query).columns
    return [warning for warning, applies in idle.items() if applies]

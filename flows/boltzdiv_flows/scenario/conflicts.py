"""Conditions on several keys: keys that are missing, contradict each other, or have no effect.

These functions read the scenario as the user wrote it, because it matters whether a key was given.
Each key's own value has already been validated.
"""

import re
from collections.abc import Iterable, Iterator

from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.addresses import is_postgres, is_s3
from boltzdiv_flows.scenario.keys import ModelKeys
from boltzdiv_flows.scenario.syntax import names_in
from boltzdiv_flows.scenario.values import Table, as_tuple


def conflicts(raw: Table) -> list[str]:
    """One message for each missing key, and for each set of keys that do not go together."""
    players, pool, goods = (raw.get(section, {}) for section in ("players", "pool", "goods"))
    problems = [
        *_player_problems(players),
        *_pool_problems(pool, players, raw.get("kind")),
        *_goods_problems(goods, players),
        *_beta_problems(raw.get("model", {}), players, len(goods)),
        *_level_problems(pool, players),
        *_measure_problems(raw.get("measures", {}), players),
        *_join_problems(players),
        *_source_problems("players", players),
        *_source_problems("pool", pool),
        *_publish_problems(raw.get("publish", {})),
    ]
    return list(dict.fromkeys(problems))


def unused_key_warnings(raw: Table, utility: str) -> Iterator[str]:
    """Warnings for valid keys that have no effect in this scenario."""
    pool, goods, model = (raw.get(section, {}) for section in ("pool", "goods", "model"))
    shares = ", ".join(f"goods.{name}.share" for name, good in goods.items() if "share" in good)
    if shares and "source" in pool:
        effect = "splits only the levy" if pool.get("levy") else "is ignored"
        yield f"{shares} {effect}, as pool.source gives each good's amount. Change the amounts there."
    if len(goods) == 1:
        yield (
            f"goods.{next(iter(goods))}.preference is ignored: preferences weigh one good against "
            "another, and there is only one."
        )
    if "steepness" in model and utility in ("tanh", "strain"):
        yield f"model.steepness is ignored, as {utility} has none. It is for logistic, normal and gamma."
    for name, query in raw.get("checks", {}).get("queries", {}).items():
        if "unit" not in pool and "payout" in names_in(query).columns:
            yield (
                f"checks.queries.{name} reads `payout`, which is NULL without pool.unit, so it may "
                "pass whatever is paid. Set pool.unit, or read allocation_total."
            )


def _player_problems(players: Table) -> Iterator[str]:
    if "source" not in players:
        yield "players.source is missing. Give the table's path, relative to this file."
    if "need" not in players:
        yield "players.need is missing. Give a column's name, a number or an expression."
    if not {"potential", "contribution", "income"} & players.keys():
        yield "[players] has no potential, contribution or income. Give one of them, for β to act on."


def _pool_problems(pool: Table, players: Table, kind: str | None) -> Iterator[str]:
    amounts = [f"pool.{key}" for key in ("amount_per_group", "total", "source") if key in pool]
    if not amounts and "levy" not in pool:
        yield "[pool] has nothing to divide. Give amount_per_group, total, source or levy."
    if len(amounts) > 1:
        yield f"{' and '.join(amounts)} are different ways to give the pool. Keep one."
    if "split_by" in pool and "total" not in pool:
        yield "pool.split_by splits pool.total, which is missing. Give it, or drop split_by."
    if {"table", "read"} & pool.keys() and "source" not in pool:
        yield "pool.table and [pool.read] describe pool.source, which is missing. Give it."
    if "levy" in pool and "income" not in players:
        yield "pool.levy is taken from players.income, which is missing. Give it."
    if "levy" in pool and kind == "burden":
        yield "pool.levy does not apply to a burden. Give the burden as amount_per_group or total."
    if "unit" in pool and not players.get("id"):
        yield "pool.unit needs players.id, which breaks ties between equal remainders. Give it."


def _goods_problems(goods: Table, players: Table) -> Iterator[str]:
    if len(goods) > 1 and {"floor", "cap", "fixed"} & players.keys():
        yield "players.floor, cap and fixed need a single good. Remove those keys, or remove [goods]."
    if len(goods) > limits.GOODS:
        yield f"[goods] has {len(goods)} goods, and the limit is {limits.GOODS}. Merge some of them."
    shares = [good["share"] for good in goods.values() if "share" in good]
    if sum(shares) > 1 + 1e-6 or (0 < len(shares) == len(goods) and sum(shares) < 1 - 1e-6):
        yield f"The shares under [goods] add up to {sum(shares):.9g}. Make them add up to 1."
    for name, good in goods.items():
        if "preference" not in good:
            yield f"goods.{name}.preference is missing. Give a column's name, a number or an expression."


def _beta_problems(model: Table, players: Table, good_count: int) -> Iterator[str]:
    beta = model.get("beta", ModelKeys.beta)
    low, high = model.get("beta_min", 0), model.get("beta_max", ModelKeys.beta_max)
    if low > high:
        yield f"model.beta_min ({low}) is above model.beta_max ({high}). Lower beta_min or raise beta_max."
    if not isinstance(beta, str) and not low <= beta <= high:
        yield f"model.beta ({beta}) is outside beta_min and beta_max. Remove it, or widen that range."
    if beta == "closest" and "baseline" not in players:
        yield 'model.beta = "closest" needs players.baseline. Give what a member gets today.'
    if "max_marginal_rate" in model and "income" not in players:
        yield "model.max_marginal_rate needs players.income, which is missing. Give it."
    if "max_marginal_rate" in model and good_count > 1:
        yield "model.max_marginal_rate needs a single good. Remove it, or remove [goods]."


def _level_problems(pool: Table, players: Table) -> Iterator[str]:
    if not pool.get("levels"):
        return
    groups, levels = as_tuple(players.get("group")), [level.get("by") for level in pool["levels"]]
    in_order = f"Give one level for each of {', '.join(map(repr, groups))}, in this order."
    remedy = in_order if groups else "Set players.group."
    unknown = [by for by in levels if not by or _folded([by])[0] not in _folded(groups)]
    for number, by in enumerate(levels, 1):
        if by in unknown:
            problem = f"{by!r}, which is no column of players.group" if by else "missing"
            yield f"pool.levels.{number}.by is {problem}. {remedy}"
    if not unknown and _folded(levels) != _folded(groups):
        yield f"pool.levels are for the columns {', '.join(map(repr, levels))}. {remedy}"
    if "total" not in pool:
        yield "pool.levels divide pool.total, which is missing. Give it."
    if "split_by" in pool:
        yield "pool.levels take the place of pool.split_by. Move its expression to the first level's size."


def _folded(names: Iterable[str]) -> list[str]:
    """Column names without the differences that matching ignores: case, spaces and underscores."""
    return ["".join(name.casefold().replace("_", " ").split()) for name in names]


def _measure_problems(measures: Table, players: Table) -> Iterator[str]:
    if "all" in measures.get("by", {}):
        yield "measures.by.all: the name `all` is reserved for the row that covers everyone. Choose another."
    if "members" in measures.get("count", {}):
        yield "measures.count.members: the name `members` is reserved for the sum of the weights. Choose another."
    if "baseline" in as_tuple(measures.get("rivals")) and "baseline" not in players:
        yield 'The rival "baseline" needs players.baseline. Give what a member gets today.'


def _join_problems(players: Table) -> Iterator[str]:
    names = [join.get("name", "").lower() for join in players.get("join", [])]
    for number, join in enumerate(players.get("join", []), 1):
        key = f"players.join.{number}"
        if ("source" in join) == ("run" in join):
            yield f"{key} needs either source or run. Give one of them."
        if "source" in join and "on" not in join:
            yield f"{key}.on is missing. Give the column that both tables have."
        if "run" in join and {"table", "read", "pivot"} & join.keys():
            yield f"{key} joins a run, so it has no use for table, read or pivot. Drop them."
        if "run" in join and join.get("on", "id") == "id" and not players.get("id"):
            yield f"{key} matches a run's players by id, and players.id is missing. Give it."
        if "pivot" in join and len(join["pivot"]) < 2:
            yield f'{key}.pivot needs both its keys, as in {{ names = "good", values = "score" }}.'
        if "name" in join and names.count(join["name"].lower()) > 1:
            yield f"Several joins have the name {join['name']!r}. Give each a different name."
        yield from _source_problems(key, join)


def _source_problems(section: str, keys: Table) -> Iterator[str]:
    source = keys.get("source")
    if is_postgres(source) and ("table" in keys) == ("query" in keys):
        yield f"{section}.source is a PostgreSQL database. Give either {section}.table or {section}.query."
    if "query" in keys and not is_postgres(source):
        yield f"{section}.query needs a source such as postgresql://user@host/database. Give one, or drop it."
    if re.match(r"\w[\w+]+://", str(source)) and not (is_postgres(source) or is_s3(source)):
        yield f"{section}.source is a URL, and only postgresql:// and s3:// are read. Save the table as a file."


def _publish_problems(publish: Table) -> Iterator[str]:
    if "postgres_schema" in publish and "postgres" not in publish:
        yield "publish.postgres_schema describes publish.postgres, which is missing. Give it."

"""Derive a `Scenario` from valid keys: resolve paths, fill in shares, and pair join columns."""

import json
import math
from pathlib import Path
from typing import Any, TypeVar

from boltzdiv_errors import printable
from boltzdiv_flows.scenario import spec
from boltzdiv_flows.scenario.addresses import is_s3, redacted
from boltzdiv_flows.scenario.conflicts import unused_key_warnings
from boltzdiv_flows.scenario.keys import GoodKeys, JoinKeys, PlayersKeys, PoolKeys, ScenarioKeys
from boltzdiv_flows.scenario.values import Table, as_tuple, is_frame, is_join_name

T = TypeVar("T")


def build_scenario(path: Path, raw: Table, keys: ScenarioKeys) -> spec.Scenario:
    """`raw` holds the keys as the user wrote them, and `keys` holds them as validated."""
    players, publish, folder = keys.players, keys.publish, path.parent
    utility = keys.model.utility or ("strain" if keys.kind == "burden" else "tanh")
    rivals = keys.measures.rivals
    limits = [(key, limit) for key, limit in raw.get("checks", {}).items() if key != "queries"]
    postgres = publish.postgres and spec.PostgresTarget(publish.postgres, publish.postgres_schema)
    return _extend(
        spec.Scenario,
        players,
        keys.model,
        utility=utility,
        keys=keys,
        path=path,
        config=json.dumps(_stored_form(redacted(raw)), ensure_ascii=False),
        name=keys.name or printable(path.stem),
        kind=keys.kind,
        skip_bad_rows=keys.on_bad_rows == "skip",
        source=_source(folder, "players", players),
        joins=tuple(
            _join(folder, f"players.join.{number}", join, players)
            for number, join in enumerate(players.join, 1)
        ),
        pool=_pool(folder, keys.pool, players),
        goods=_goods(keys.goods),
        measures=_extend(spec.Measures, keys.measures, rivals=tuple(dict.fromkeys(rivals))),
        checks=spec.Checks(tuple(limits), tuple(keys.checks.queries.items())),
        parquet=_destination(folder, publish.parquet) if publish.parquet else None,
        rows=Path(_destination(folder, publish.rows)) if publish.rows else None,
        postgres=postgres or None,
        warnings=tuple(unused_key_warnings(raw, utility)),
    )


def _extend(part: type[T], *sections: Any, **derived: Any) -> T:
    """Make a part from its sections' keys, and the derived values that add to or replace them."""
    given = {name: value for section in sections for name, value in vars(section).items()}
    return part(**given | derived)


def _stored_form(value: Any) -> Any:
    """The keys as `runs.config` stores them: valid JSON, and alike for every copy of a frame."""
    if is_frame(value):
        return "<frame>"
    if isinstance(value, dict):
        return {key: _stored_form(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_stored_form(item) for item in value]
    if isinstance(value, str):
        return printable(value)
    return "inf" if value == math.inf else value


def _source(
    folder: Path, section: str, keys: PlayersKeys | JoinKeys | PoolKeys, decimal: str | None = None
) -> spec.SourceSpec:
    frame = is_frame(keys.source)
    pattern = keys.source["frame"] if frame else keys.source
    return spec.SourceSpec(
        folder, pattern, section, keys.table, keys.query, decimal, is_frame=frame, **vars(keys.read)
    )


def _destination(folder: Path, text: str) -> Path | str:
    return text.rstrip("/") if is_s3(text) else (folder / Path(text).expanduser()).resolve()


def _pool(folder: Path, pool: PoolKeys, players: PlayersKeys) -> spec.PoolSpec:
    source = pool.source and _source(folder, "pool", pool, players.read.decimal)
    levels = tuple(
        _extend(spec.Level, level, key=f"pool.levels.{number}")
        for number, level in enumerate(pool.levels, 1)
    )
    return _extend(spec.PoolSpec, pool, source=source, levels=levels)


def _goods(goods: dict[str, GoodKeys]) -> tuple[spec.Good, ...]:
    """Goods without a share take equal parts of what the others leave."""
    given = [good.share for good in goods.values() if good.share is not None]
    rest = max(1 - math.fsum(given), 0) / max(len(goods) - len(given), 1)
    shares = [rest if good.share is None else good.share for good in goods.values()]
    return tuple(
        _extend(spec.Good, good, name=name, share=share / math.fsum(shares))
        for (name, good), share in zip(goods.items(), shares, strict=True)
    )


def _join(folder: Path, key: str, join: JoinKeys, players: PlayersKeys) -> spec.Join:
    source = join.source and _source(folder, key, join, players.read.decimal)
    name, on = join.name or _default_join_name(source), _column_pairs(join, players.id)
    return _extend(spec.Join, join, key=key, source=source, name=name, on=on)


def _default_join_name(source: spec.SourceSpec | None) -> str | None:
    """The file's stem or the database table's name, if an expression could use it."""
    if source is None or source.is_frame:
        return None
    table = (source.table or "").rpartition(".")[2]
    name = table if source.is_postgres else Path(source.pattern).stem
    return name if is_join_name(name) else None


def _column_pairs(join: JoinKeys, id_columns: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """Pair the players' columns with the joined table's. A run has its own names for group and id."""
    if isinstance(join.on, dict):
        return tuple(join.on.items())
    if join.run and join.on is None:
        return (spec.OWN_GROUP, "group_id"), (spec.OWN_ID, "player_id")
    if join.run and as_tuple(join.on) in (("id",), id_columns):
        return ((spec.OWN_ID, "player_id"),)
    return tuple((name, name) for name in as_tuple(join.on))

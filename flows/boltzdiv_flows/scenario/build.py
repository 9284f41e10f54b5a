"""From valid keys to a Scenario, with the defaults filled in."""

import json
import math
from pathlib import Path
from typing import Any

from boltzdiv_errors import printable
from boltzdiv_flows.scenario.addresses import forget_secrets, is_s3, public, remembered, texts_in
from boltzdiv_flows.scenario.conflicts import idle_keys
from boltzdiv_flows.scenario.keys import LEVEL_ATTRIBUTES, Table, as_tuple, is_frame
from boltzdiv_flows.scenario.spec import (
    OWN_GROUP,
    OWN_ID,
    Checks,
    Good,
    Join,
    Level,
    Measures,
    Pivot,
    PoolSpec,
    PostgresTarget,
    Scenario,
    SourceSpec,
)
from boltzdiv_sql.attributes import ATTRIBUTES


def build(path: Path, raw: Table) -> Scenario:
    players, pool, model = raw["players"], raw["pool"], raw.get("model", {})
    kind, beta = raw.get("kind", "benefit"), model.get("beta", "optimal")
    forget_secrets(texts_in(raw))  # an earlier scenario's password must not hide PGPASSWORD
    source = _source(path, "players", players)
    publish, checks = raw.get("publish", {}), dict(raw.get("checks", {}))
    queries = checks.pop("queries", {})
    return Scenario(
        path=path,
        config=json.dumps(_config(public(raw)), ensure_ascii=False),
        name=raw.get("name", printable(path.stem)),
        kind=kind,
        skip_bad_rows=raw.get("on_bad_rows") == "skip",
        source=source,
        id=as_tuple(players.get("id")),
        group=as_tuple(players.get("group")),
        where=players.get("where"),
        keep=as_tuple(players.get("keep")),
        attributes={name: _formula(players[name]) for name in ATTRIBUTES if name in players},
        pool=PoolSpec(
            levy=float(pool.get("levy", 0)),
            amount_per_group=(
                _formula(pool["amount_per_group"]) if "amount_per_group" in pool else None
            ),
            total=float(pool["total"]) if "total" in pool else None,
            split_by=_formula(pool.get("split_by", PoolSpec.split_by)),
            source=_source(path, "pool", pool, source.decimal) if "source" in pool else None,
            unit=float(pool["unit"]) if "unit" in pool else None,
            levels=tuple(_level(*entry) for entry in enumerate(pool.get("levels", []), 1)),
            scales_floors=pool.get("short_floors") == "scale",
        ),
        goods=_goods(raw.get("goods", {})),
        utility=model.get("utility", "strain" if kind == "burden" else "tanh"),
        steepness=float(model.get("steepness", 4)),
        beta=beta if beta in ("optimal", "closest") else float(beta),
        shared_beta=model.get("shared_beta", False),
        beta_min=float(model.get("beta_min", 0)),
        beta_max=float(model.get("beta_max", math.inf)),
        max_marginal_rate=model.get("max_marginal_rate"),
        joins=tuple(
            _join(path, *entry, source.decimal, as_tuple(players.get("id")))
            for entry in enumerate(players.get("join", []), 1)
        ),
        measures=_measures(raw.get("measures", {})),
        parquet=_folder(path, publish["parquet"]) if "parquet" in publish else None,
        rows=Path(_folder(path, publish["rows"])) if "rows" in publish else None,
        postgres=PostgresTarget(
            remembered(publish["postgres"]), publish.get("postgres_schema", "boltzdiv")
        )
        if "postgres" in publish
        else None,
        checks=Checks(tuple(checks.items()), tuple(queries.items())),
        warnings=tuple(idle_keys(raw)),
    )


def _folder(path: Path, text: str) -> Path | str:
    return (
        remembered(text).rstrip("/")
        if is_s3(text)
        else (path.parent / Path(text).expanduser()).resolve()
    )


def _formula(value: str | float) -> str:
    """A TOML number gets an exponent, so that SQL reads it as a float and never as a name."""
    return value if isinstance(value, str) else f"{value!r}" + "e0" * ("e" not in repr(value))


def _source(path: Path, section: str, raw: Table, decimal: str | None = None) -> SourceSpec:
    read = raw.get("read", {})
    read = read | {key: as_tuple(read.get(key)) for key in ("names", "missing", "flags")}
    read |= {"decimal_if_unclear": decimal, "is_frame": is_frame(raw["source"])}
    pattern = raw["source"]["frame"] if read["is_frame"] else remembered(raw["source"])
    return SourceSpec(path.parent, pattern, section, raw.get("table"), raw.get("query"), **read)


def _goods(raw: Table) -> tuple[Good, ...]:
    """Goods without a share take equal parts of what the others leave."""
    given = [good["share"] for good in raw.values() if "share" in good]
    rest = max(1 - math.fsum(given), 0) / max(len(raw) - len(given), 1)
    shares = [good.get("share", rest) for good in raw.values()]
    return tuple(
        Good(name, _formula(good["preference"]), share / math.fsum(shares))
        for (name, good), share in zip(raw.items(), shares, strict=True)
    )


def _config(value: Any) -> Any:
    """The keys as they are stored: valid JSON, and the same for every copy of a frame."""
    if is_frame(value):
        return "<frame>"
    if isinstance(value, dict):
        return {key: _config(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_config(item) for item in value]
    if isinstance(value, str):
        return printable(value)
    return "inf" if value == math.inf else value


def _measures(raw: Table) -> Measures:
    count, by = (
        {name: _formula(text) for name, text in raw.get(kind, {}).items()}
        for kind in ("count", "by")
    )
    return Measures(count, by, tuple(dict.fromkeys(as_tuple(raw.get("rivals")))))


def _level(number: int, raw: Table) -> Level:
    beta = raw.get("beta", 0)
    formulas = {name: _formula(raw[name]) for name in LEVEL_ATTRIBUTES if name in raw}
    return Level(
        raw["by"], formulas, None if beta == "optimal" else float(beta), f"pool.levels.{number}"
    )


def _join(path: Path, number: int, raw: Table, decimal: str | None, ids: tuple[str, ...]) -> Join:
    key = f"players.join.{number}"
    source = _source(path, key, raw, decimal) if "source" in raw else None
    stem = Path(source.pattern).stem if source and not source.is_frame else ""
    stem = (source.table or "").rpartition(".")[2] if source and source.is_postgres else stem
    return Join(
        key=key,
        name=raw.get("name", stem if stem.isidentifier() and stem.lower() != "players" else None),
        source=source,
        run=raw.get("run"),
        on=_key_pairs(raw.get("on"), "run" in raw, ids),
        pivot=Pivot(**raw["pivot"]) if "pivot" in raw else None,
        optional=raw.get("optional", False),
    )


def _key_pairs(on: Any, is_run: bool, ids: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    if isinstance(on, dict):
        return tuple(on.items())
    if is_run and on is None:
        return (OWN_GROUP, "group_id"), (OWN_ID, "player_id")
    if is_run and as_tuple(on) in (("id",), ids):
        return ((OWN_ID, "player_id"),)
    return tuple((name, name) for name in as_tuple(on))

"""Load a scenario from a TOML file or a dict, and report all that is wrong with it at once."""

import codecs
import json
import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from boltzdiv_errors import InputError, legible, listing
from boltzdiv_flows.scenario.conflicts import conflicts, idle_keys
from boltzdiv_flows.scenario.keys import Table, bad_keys, is_frame, is_key
from boltzdiv_flows.scenario.spec import Good, PoolSpec, Scenario, SourceSpec
from boltzdiv_sql.attributes import ATTRIBUTES


@dataclass(frozen=True)
class Given:
    """A scenario as the user gave it, not yet read or checked."""

    keys: Path | Mapping[str, Any]
    changes: Mapping[str, Any] = field(default_factory=dict)
    """By dotted key. None drops the key."""

    @property
    def path(self) -> Path:
        return self.keys if isinstance(self.keys, Path) else Path("scenario")

    @property
    def name(self) -> str:
        """As far as it can be told without a valid scenario."""
        try:
            name = self.raw().get("name")
        except InputError:
            name = None
        return name if isinstance(name, str) and name.strip() else legible(self.path.stem)

    def raw(self) -> Table:
        raw: Table = _read_toml(self.keys) if isinstance(self.keys, Path) else plain(self.keys)
        for key, value in self.changes.items():
            _assign(raw, str(key), plain(value))
        return raw


def given_from(
    scenario: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None
) -> Given:
    if not isinstance(changes, Mapping | None):
        raise InputError(f'set is {changes!r}. Give a dict such as {{"pool.total": 2e6}}.')
    if isinstance(scenario, str | os.PathLike):
        return Given(Path(scenario), changes or {})
    if not isinstance(scenario, Mapping) or is_frame(scenario):
        raise InputError(
            "The scenario is neither a file's path nor a dict. A table goes into one, as in "
            '{"players": {"source": frame, ...}, "pool": {...}}.'
        )
    return Given(scenario, changes or {})


def load_scenario(given: Given) -> Scenario:
    raw = given.raw()
    if problems := bad_keys(raw) or conflicts(raw):
        what = given.keys if isinstance(given.keys, Path) else "The dict"
        raise InputError(listing(f"{what} is not a valid scenario:", problems))
    return _build(given.path.absolute(), raw)


def plain(value: Any) -> Any:
    """A copy in the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Decimal):
        return float(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _config(value: Any) -> Any:
    """The keys as they are stored: valid JSON, and the same for every copy of a frame."""
    if is_frame(value):
        return "<frame>"
    if isinstance(value, dict):
        return {key: _config(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_config(item) for item in value]
    if isinstance(value, str):
        return legible(value)
    return "inf" if value == math.inf else value


def _read_toml(path: Path) -> Table:
    try:
        data = path.read_bytes()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give a scenario file; "
            "`boltzdiv init TABLE` drafts one."
        ) from None
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is not UTF-8 text. Save it as UTF-8; if it is your table, "
            "`boltzdiv init TABLE` drafts a scenario for it."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, a number no commas, and a Windows path "
            "forward slashes. `boltzdiv init TABLE` drafts a scenario."
        ) from None


def _assign(raw: Table, key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        raw = raw.setdefault(section, {})
        if not isinstance(raw, dict):
            raise InputError(f"{key} is not a scenario key. Give one such as pool.levy.")
    if value is None and (last in raw or is_key(key)):
        raw.pop(last, None)
    else:  # even None, so that a misspelt key is told
        raw[last] = value


def _build(path: Path, raw: Table) -> Scenario:
    players, pool, model = raw["players"], raw["pool"], raw.get("model", {})
    kind, beta = raw.get("kind", "benefit"), model.get("beta", "optimal")
    source = _source(path, "players", players)
    parquet = raw.get("publish", {}).get("parquet")
    return Scenario(
        path=path,
        config=json.dumps(_config(raw), ensure_ascii=False),
        name=raw.get("name", legible(path.stem)),
        kind=kind,
        skip_bad_rows=raw.get("on_bad_rows") == "skip",
        source=source,
        id=_tuple(players.get("id")),
        group=_tuple(players.get("group")),
        where=players.get("where"),
        keep=_tuple(players.get("keep")),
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
        ),
        goods=_goods(raw.get("goods", {})),
        utility=model.get("utility", "strain" if kind == "burden" else "tanh"),
        steepness=float(model.get("steepness", 4)),
        beta=None if beta == "optimal" else float(beta),
        parquet=None if parquet is None else (path.parent / Path(parquet).expanduser()).resolve(),
        warnings=tuple(idle_keys(raw)),
    )


def _formula(value: str | float) -> str:
    """A TOML number gets an exponent, so that SQL reads it as a float and never as a name."""
    return value if isinstance(value, str) else f"{value!r}" + "e0" * ("e" not in repr(value))


def _tuple(value: Any) -> tuple[str, ...]:
    return () if value is None else tuple(map(str, value if type(value) is list else [value]))


def _source(path: Path, section: str, raw: Table, decimal: str | None = None) -> SourceSpec:
    read = raw.get("read", {})
    read = read | {key: _tuple(read.get(key)) for key in ("names", "missing")}
    read |= {"decimal_if_unclear": decimal, "is_frame": is_frame(raw["source"])}
    pattern = raw["source"]["frame"] if read["is_frame"] else raw["source"]
    return SourceSpec(path.parent, pattern, section, raw.get("table"), **read)


def _goods(raw: Table) -> tuple[Good, ...]:
    """Goods without a share take equal parts of what the others leave."""
    given = [good["share"] for good in raw.values() if "share" in good]
    rest = max(1 - math.fsum(given), 0) / max(len(raw) - len(given), 1)
    shares = [good.get("share", rest) for good in raw.values()]
    return tuple(
        Good(name, _formula(good["preference"]), share / math.fsum(shares))
        for (name, good), share in zip(raw.items(), shares, strict=True)
    )

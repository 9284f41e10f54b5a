"""Load a scenario from TOML, and report all that is wrong with it at once."""

import codecs
import json
import math
import tomllib
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from boltzdiv_engine.utilities import FAMILIES, MAX_STEEPNESS, MIN_STEEPNESS
from boltzdiv_errors import InputError, listing, suggestion
from boltzdiv_flows import limits
from boltzdiv_flows.scenario import ATTRIBUTES, Good, PoolSpec, Scenario, SourceSpec

Table = dict[str, Any]


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str


def _is_number(value: Any, low: float = -math.inf, high: float = math.inf) -> bool:
    return type(value) in (int, float) and abs(value) < 1.7e308 and low <= value <= high


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _is_encoding(value: Any) -> bool:
    try:
        return _is_text(value) and "".encode(value) is not None
    except LookupError:
        return False


def _is_unit(value: Any) -> bool:
    return _is_number(value, 1e-6, 1e12) and Decimal(repr(value)) * 10**6 % 1 == 0


def _one_of(*choices: str) -> Rule:
    return Rule(lambda value: value in choices, " or ".join(map(json.dumps, choices)))


def _list_of(accepts: Callable[[Any], bool], wanted: str) -> Rule:
    return Rule(lambda value: all(map(accepts, value if type(value) is list else [value])), wanted)


TEXT = Rule(_is_text, "some text in quotes")
COLUMNS = _list_of(_is_text, "a column's name in quotes, or a list of them")
FORMULA = Rule(
    lambda value: _is_text(value) or _is_number(value),
    "a column's name, a number or an expression",
)
FRACTION = Rule(lambda value: _is_number(value, 0, 1), "a number from 0 to 1 (0.2 for 20%)")
READ = {
    "encoding": Rule(_is_encoding, 'an encoding such as "utf-8", "utf-16" or "cp1252"'),
    "delimiter": Rule(
        lambda value: isinstance(value, str) and len(value) == 1 and value not in '"\r\n\0',
        r'one character, such as ";" or "\t"',
    ),
    "decimal": _one_of(".", ","),
    "sheet": Rule(
        lambda value: _is_text(value) or (type(value) is int and value >= 1),
        "a sheet's name, or its number from 1",
    ),
    "header_row": Rule(lambda value: type(value) is int and value >= 0, "a line number, or 0"),
    "last_row": Rule(lambda value: type(value) is int and value >= 1, "a line number"),
    "names": COLUMNS,
    "missing": _list_of(lambda value: type(value) in (str, int, float), 'a list such as ["?"]'),
}
GOOD = {"preference": FORMULA, "share": FRACTION}
KEYS: Table = {
    "name": TEXT,
    "kind": _one_of("benefit", "burden"),
    "on_bad_rows": _one_of("stop", "skip"),
    "players": {
        "source": TEXT,
        "table": TEXT,
        "id": COLUMNS,
        "group": COLUMNS,
        "where": TEXT,
        "keep": COLUMNS,
        **dict.fromkeys(ATTRIBUTES, FORMULA),
        "read": READ,
    },
    "pool": {
        "levy": FRACTION,
        "amount_per_group": Rule(
            lambda value: _is_text(value) or _is_number(value, 0),
            'a number of 0 or more, or an aggregate such as "0.8 * sum(need * weight)"',
        ),
        "total": Rule(
            lambda value: _is_number(value, 0),
            "a number of 0 or more, without quotes; an expression goes in amount_per_group",
        ),
        "split_by": FORMULA,
        "source": TEXT,
        "table": TEXT,
        "unit": Rule(_is_unit, "a number above 0 with at most 6 decimals, such as 0.01"),
        "read": READ,
    },
    "goods": {},
    "model": {
        "utility": _one_of(*FAMILIES),
        "steepness": Rule(
            lambda value: _is_number(value, MIN_STEEPNESS, MAX_STEEPNESS),
            f"a number from {MIN_STEEPNESS} to {MAX_STEEPNESS:g}",
        ),
        "beta": Rule(
            lambda value: value in ("optimal", math.inf) or _is_number(value, 0),
            '"optimal" or a number of 0 or more',
        ),
    },
    "publish": {"parquet": TEXT},
}


def load_scenario(path: Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario. `changes` sets dotted keys, as a sweep does."""
    raw = _read_toml(path)
    for key, value in (changes or {}).items():
        _assign(raw, key, value)
    goods = raw.get("goods")
    keys = KEYS | {"goods": dict.fromkeys(goods, GOOD) if isinstance(goods, dict) else {}}
    if problems := _check_keys(raw, keys, "") or _check_together(raw):
        raise InputError(listing(f"{path} is not a valid scenario:", problems))
    return _build(path.absolute(), raw)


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
    raw[last] = value


def _check_keys(raw: Table, keys: Table, prefix: str) -> list[str]:
    problems = []
    for key, value in raw.items():
        place, rule = prefix + key, keys.get(key)
        if rule is None:
            problems.append(f"{place} is an unknown key. {_home(key) or suggestion(key, keys, 20)}")
        elif isinstance(rule, Rule):
            if not rule.accepts(value):
                problems.append(f"{place} is {value!r}. Give {rule.wanted}.")
        elif isinstance(value, dict):
            problems += _check_keys(value, rule, place + ".")
        else:
            problems.append(f"{place} is {value!r}. Make it a section, [{place}], with keys.")
    return problems


def _home(key: str) -> str | None:
    """Where a known key that stands in the wrong section belongs."""
    if isinstance(KEYS.get(key), Rule):
        return "It belongs at the top, above all sections."
    sections = {name: keys for name, keys in KEYS.items() if isinstance(keys, dict)}
    homes = [name for name, keys in (sections | {"players.read": READ}).items() if key in keys]
    return f"It belongs under [{homes[0]}]." if homes else None


def _check_together(raw: Table) -> list[str]:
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
        "players.floor and players.cap need a single good. Drop them, or [goods].": (
            len(goods) > 1 and bool({"floor", "cap"} & players.keys())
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
    return [message for message, applies in faults.items() if applies]


def _build(path: Path, raw: Table) -> Scenario:
    players, pool, model = raw["players"], raw["pool"], raw.get("model", {})
    kind, beta = raw.get("kind", "benefit"), model.get("beta", "optimal")
    source = _source(path, "players", players)
    parquet = raw.get("publish", {}).get("parquet")
    return Scenario(
        path=path,
        config=json.dumps(
            raw | {"model": model | {"beta": "inf"}} if beta == math.inf else raw,
            ensure_ascii=False,
        ),
        name=raw.get("name", path.stem),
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
    )


def _formula(value: str | float) -> str:
    """A TOML number gets an exponent, so that SQL reads it as a float and never as a name."""
    return value if isinstance(value, str) else f"{value!r}" + "e0" * ("e" not in repr(value))


def _tuple(value: Any) -> tuple[str, ...]:
    return () if value is None else tuple(map(str, value if type(value) is list else [value]))


def _source(path: Path, section: str, raw: Table, decimal: str | None = None) -> SourceSpec:
    read = raw.get("read", {})
    read = read | {key: _tuple(read.get(key)) for key in ("names", "missing")}
    return SourceSpec(
        path.parent, raw["source"], section, raw.get("table"), decimal_if_unclear=decimal, **read
    )


def _goods(raw: Table) -> tuple[Good, ...]:
    """Goods without a share take equal parts of what the others leave."""
    given = [good["share"] for good in raw.values() if "share" in good]
    rest = max(1 - math.fsum(given), 0) / max(len(raw) - len(given), 1)
    shares = [good.get("share", rest) for good in raw.values()]
    return tuple(
        Good(name, _formula(good["preference"]), share / math.fsum(shares))
        for (name, good), share in zip(raw.items(), shares, strict=True)
    )

"""Every scenario key, and what it accepts."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import duckdb

from boltzdiv_engine.analysis.claims_rules import RIVALS
from boltzdiv_engine.model.utility import FAMILIES, MAX_STEEPNESS, MIN_STEEPNESS
from boltzdiv_errors import suggestion
from boltzdiv_flows.scenario.addresses import is_postgres, is_s3, public
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import in_memory_connection

Table = dict[str, Any]


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str


class Repeated(NamedTuple):
    """A section that may stand several times, as [[name]]."""

    keys: Table


def _is_number(value: Any, low: float = -math.inf, high: float = math.inf) -> bool:
    return type(value) in (int, float) and abs(value) < 1.7e308 and low <= value <= high


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def is_frame(value: Any) -> bool:
    """A data frame comes here as {"frame": the path of our copy of it}."""
    return isinstance(value, dict) and list(value) == ["frame"] and _is_text(value["frame"])


def as_tuple(value: Any) -> tuple[str, ...]:
    return () if value is None else tuple(map(str, value if type(value) is list else [value]))


def _is_encoding(value: Any) -> bool:
    try:
        return _is_text(value) and "".encode(value) is not None
    except LookupError:
        return False


def _is_unit(value: Any) -> bool:
    return _is_number(value, 1e-6, 1e12) and Decimal(repr(value)) * 10**6 % 1 == 0


def _is_select(value: Any) -> bool:
    with suppress(duckdb.Error), in_memory_connection() as con:
        kinds = (
            [statement.type for statement in con.extract_statements(value)]
            if _is_text(value)
            else []
        )
        return kinds == [duckdb.StatementType.SELECT]
    return False


def _one_of(*choices: str) -> Rule:
    return Rule(lambda value: value in choices, " or ".join(map(json.dumps, choices)))


def _list_of(accepts: Callable[[Any], bool], wanted: str) -> Rule:
    return Rule(lambda value: all(map(accepts, value if type(value) is list else [value])), wanted)


TEXT = Rule(_is_text, "some text in quotes")
SOURCE = Rule(
    lambda value: _is_text(value) or is_frame(value),
    "a file's path in quotes or, to boltzdiv.run, a pandas, polars or Arrow table",
)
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
    "flags": _list_of(
        lambda value: isinstance(value, str) and bool(value.strip("0123456789., ")),
        'a list such as ["(p)", "*"], none of them a number',
    ),
    "member": Rule(_is_text, "the name of a file in the zip archive, or a pattern"),
}
FLAG = Rule(lambda value: type(value) is bool, "true or false, without quotes")
LIMIT = Rule(lambda value: _is_number(value, 0), "a number of 0 or more")
JOIN = {
    "source": SOURCE,
    "table": TEXT,
    "query": TEXT,
    "read": READ,
    "run": Rule(_is_text, "a run id or a scenario's name, in quotes"),
    "on": Rule(
        lambda on: (
            bool(on) and COLUMNS.accepts([*on, *on.values()] if isinstance(on, dict) else on)
        ),
        'a column of both tables, a list of them, or { ours = "theirs" }',
    ),
    "name": Rule(
        lambda value: _is_text(value) and value.isidentifier() and value.lower() != "players",
        'one word other than "players", such as "last"',
    ),
    "pivot": {"names": TEXT, "values": TEXT},
    "optional": FLAG,
}
LEVEL_ATTRIBUTES = ("size", "potential", "need", "saturation", "floor", "cap")
LEVEL = {
    "by": TEXT,
    **dict.fromkeys(
        LEVEL_ATTRIBUTES, Rule(FORMULA.accepts, 'a number, or an aggregate such as "sum(need)"')
    ),
    "beta": Rule(
        lambda value: value in ("optimal", math.inf) or _is_number(value, 0),
        '"optimal" or a number of 0 or more',
    ),
}
PART = Rule(LIMIT.accepts, "a number such as 0.1, for 10%")
QUERY = Rule(_is_select, "one valid SELECT statement, since a check can only read")
GOOD = {"preference": FORMULA, "share": FRACTION}
KEYS: Table = {
    "name": TEXT,
    "kind": _one_of("benefit", "burden"),
    "on_bad_rows": _one_of("stop", "skip"),
    "players": {
        "source": SOURCE,
        "table": TEXT,
        "query": TEXT,
        "id": COLUMNS,
        "group": COLUMNS,
        "where": TEXT,
        "keep": COLUMNS,
        **dict.fromkeys(ATTRIBUTES, FORMULA),
        "read": READ,
        "join": Repeated(JOIN),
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
        "source": SOURCE,
        "table": TEXT,
        "query": TEXT,
        "unit": Rule(_is_unit, "a number above 0 with at most 6 decimals, such as 0.01"),
        "levels": Repeated(LEVEL),
        "short_floors": _one_of("stop", "scale"),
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
            lambda value: value == "closest" or LEVEL["beta"].accepts(value),
            '"optimal" or a number of 0 or more, or "closest"',
        ),
        "shared_beta": FLAG,
        "beta_min": LIMIT,
        "beta_max": Rule(lambda value: value == math.inf or LIMIT.accepts(value), LIMIT.wanted),
        "max_marginal_rate": Rule(
            lambda value: _is_number(value, 0, 10), "a number such as 0.7, for 70%"
        ),
    },
    "measures": {
        "count": {},
        "by": {},
        "rivals": _list_of(
            lambda name: isinstance(name, str) and name in (*RIVALS, "baseline"),
            f"a list of some of {', '.join(map(json.dumps, [*RIVALS, 'baseline']))}",
        ),
        "members": TEXT,
    },
    "checks": {
        "max_players_change": PART,
        "max_pool_change": PART,
        "max_rejected": FRACTION,
        "queries": {},
    },
    "publish": {
        "parquet": Rule(
            lambda value: _is_text(value) and ("://" not in value or is_s3(value)),
            'a folder, or a URL such as "s3://bucket/bi"',
        ),
        "rows": Rule(lambda value: _is_text(value) and "://" not in value, "a folder"),
        "postgres": Rule(is_postgres, 'a URL such as "postgresql://user@host/database"'),
        "postgres_schema": Rule(
            lambda value: _is_text(value) and len(value.encode(errors="replace")) < 64,
            "a name of up to 63 bytes",
        ),
    },
}


def bad_keys(raw: Table) -> list[str]:
    """What is wrong with each key, taken alone."""

    def each(section: Any, rule: Any) -> Table:
        """For a section whose names are the user's own."""
        return dict.fromkeys(section, rule) if isinstance(section, dict) else {}

    measures = raw["measures"] if isinstance(raw.get("measures"), dict) else {}
    named = {kind: each(measures.get(kind), FORMULA) for kind in ("count", "by")}
    keys = KEYS | {"goods": each(raw.get("goods"), GOOD), "measures": KEYS["measures"] | named}
    checks = raw["checks"] if isinstance(raw.get("checks"), dict) else {}
    keys["checks"] = KEYS["checks"] | {"queries": each(checks.get("queries"), QUERY)}
    return _check_keys(public(raw), keys, "")


def is_key(dotted: str) -> bool:
    if dotted.startswith(("measures.count.", "measures.by.", "checks.queries.")):
        return True
    keys: Any = KEYS
    for name in dotted.split("."):
        if isinstance(keys, Repeated) or keys is KEYS["goods"]:
            keys = keys.keys if isinstance(keys, Repeated) else GOOD
        else:
            keys = keys.get(name) if isinstance(keys, dict) else None
    return keys is not None


def _check_keys(raw: Table, keys: Table, prefix: str) -> list[str]:
    problems = []
    for key, value in raw.items():
        place, rule = prefix + key, keys.get(key)
        if rule is None:
            problems.append(f"{place} is an unknown key. {_home(key) or suggestion(key, keys, 20)}")
        elif isinstance(rule, Rule):
            if not rule.accepts(value):
                problems.append(f"{place} is {value!r:.200}. Give {rule.wanted}.")
        elif isinstance(rule, Repeated):
            if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
                for number, entry in enumerate(value, 1):
                    problems += _check_keys(entry, rule.keys, f"{place}.{number}.")
            else:
                problems.append(f"{place} is not a list of sections. Write each as [[{place}]].")
        elif isinstance(value, dict):
            problems += _check_keys(value, rule, place + ".")
        else:
            problems.append(f"{place} is {value!r:.200}. Make it a section, [{place}], with keys.")
    return problems


def _home(key: str) -> str | None:
    """Where a known key that stands in the wrong section belongs."""
    if isinstance(KEYS.get(key), Rule):
        return "It belongs at the top, above all sections."
    sections = {name: keys for name, keys in KEYS.items() if isinstance(keys, dict)}
    homes = [name for name, keys in (sections | {"players.read": READ}).items() if key in keys]
    return f"It belongs under [{homes[0]}]." if homes else None

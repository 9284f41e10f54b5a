"""The kinds of value that scenario keys take.

keys.py declares a key in one of two ways, as pydantic does with `Annotated` and `Field`:

    levy: Fraction = 0.0  # with a shared type, from the end of this file
    total: float | None = number("a number of 0 or more", ge=0)  # with a rule of its own

The type is what the code reads. The rule says what a user may write, and gives the remedy for any other
value. The functions `text`, `number`, `one_of`, `list_of` and `formula` make rules, and `accepts` makes
any other. Their default is None or an empty tuple, unless `default` is given.
"""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar, dataclass_transform

import duckdb

from boltzdiv_flows.scenario.addresses import bare_address
from boltzdiv_sql.database import in_memory_connection

Table = dict[str, Any]
"""A scenario, or one of its sections, as the user wrote it."""
Check = Callable[[Any], bool]
T = TypeVar("T")


@dataclass(eq=False)
class Accepts:
    """A rule that says which values a key accepts."""

    written_as: Any
    """The type that a user writes. pydantic checks it, and shows it in the JSON Schema."""
    wanted: str
    """Completes the remedy in "pool.levy is 20. Give ..."."""
    check: Check | None = None
    """A further test of a value that has the right type."""
    convert: Callable[[Any], Any] | None = None
    """Turns the value as written into the type that the code reads."""
    default: Any = None
    constraints: Table = field(default_factory=dict)
    """pydantic's constraints on the type, such as `ge` for a lower bound."""

    def __get_pydantic_core_schema__(self, annotated: Any, handler: Any) -> Any:
        from pydantic_core.core_schema import no_info_wrap_validator_function

        schema = handler.generate_schema(self.written_as) | self.constraints
        if self.written_as in (bool, int, float):  # or else "5" would pass for 5, and 1 for true
            schema["strict"] = True
        return no_info_wrap_validator_function(self.validate, schema)

    def validate(self, value: Any, validate_type: Callable[[Any], Any]) -> Any:
        # On its own, pydantic would take bytes for text, a set for a list and a Fraction for a float.
        if isinstance(value, str | dict) or type(value) in (bool, int, float, list):
            with suppress(ValueError):  # our one message replaces one for each member of a union
                parsed = validate_type(value)
                if self.check is None or self.check(value):
                    return self.convert(value) if self.convert else parsed
        raise ValueError(self.wanted)


class Repeated(Accepts):
    """Accepts a section that may be written several times, as [[name]]."""

    def __init__(self, entry: Any) -> None:
        super().__init__(list[entry], "a list of sections")

    def validate(self, value: Any, validate_type: Callable[[Any], Any]) -> Any:
        if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            return tuple(validate_type(value))
        raise ValueError(self.wanted)


accepts: Callable[..., Any] = Accepts  # Any lets a rule stand where mypy expects the key's default


@dataclass_transform(frozen_default=True, kw_only_default=True)
def section(cls: type[T]) -> type[T]:
    """Make a frozen dataclass, with each key's rule moved into its type, where pydantic finds it."""
    for name, rule in list(vars(cls).items()):
        if isinstance(rule, Accepts):
            cls.__annotations__[name] = Annotated[cls.__annotations__[name], rule]
            setattr(cls, name, rule.default)
    return dataclass(frozen=True, kw_only=True)(cls)


def text(wanted: str, check: Check = bool, **options: Any) -> Any:
    """Text that is not blank."""
    return Accepts(str, wanted, lambda value: _is_text(value) and check(value), **options)


def number(wanted: str, check: Check | None = None, default: Any = None, **bounds: float) -> Any:
    """A finite number, unless `check` says otherwise. True, false and "5" are not numbers."""
    return Accepts(float, wanted, check or _is_finite, default=default, constraints=bounds)


def one_of(*choices: str, default: str | None = None) -> Any:
    return Accepts(Literal[choices], " or ".join(map(json.dumps, choices)), default=default)


def list_of(item: Any, wanted: str) -> Any:
    """A list, or one item without brackets. The code reads either as a tuple of text."""
    return Accepts(item | list[item], wanted, convert=as_tuple, default=())


def formula(wanted: str, **bounds: Any) -> Any:
    """A column's name, an expression, or a number within the bounds. The code reads each as text."""
    return Accepts(Text | Annotated[float, number(wanted, **bounds)], wanted, convert=_as_formula)


def as_tuple(value: Any) -> tuple[str, ...]:
    return () if value is None else tuple(map(str, value if type(value) is list else [value]))


def is_date_format(pattern: str) -> bool:
    """Whether DuckDB's strptime accepts it, and it has a year."""
    with suppress(duckdb.Error), in_memory_connection() as con:
        con.execute("SELECT try_strptime('', ?)", [pattern])
        return "%y" in pattern.lower().replace("%-", "%")
    return False


def is_frame(value: Any) -> bool:
    """A data frame reaches a scenario as {"frame": the path of our copy of it}."""
    return isinstance(value, dict) and list(value) == ["frame"] and _is_text(value["frame"])


def is_encoding(name: str) -> bool:
    """Whether Python can encode text with it. `codecs.lookup` would also find rot13 and zlib."""
    with suppress(LookupError):
        return isinstance("".encode(name), bytes)
    return False


def is_delimiter(value: str) -> bool:
    return len(value) == 1 and value not in '"\r\n\0'


def is_join_name(name: str) -> bool:
    return name.isidentifier() and name.lower() != "players"


def is_unit(value: float) -> bool:
    """Whether it has at most 6 decimals."""
    return Decimal(repr(value)) * 10**6 % 1 == 0


def is_select(query: str) -> bool:
    with suppress(duckdb.Error), in_memory_connection() as con:
        types = [statement.type for statement in con.extract_statements(query)]
        return types == [duckdb.StatementType.SELECT]
    return False


def _as_formula(value: str | float) -> str:
    """A number gets an exponent, so that it is read as a float and never as a column's name."""
    if isinstance(value, str):
        return value
    return repr(value) if "e" in repr(value) else f"{value!r}e0"


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _is_finite(value: float) -> bool:
    return abs(value) < 1.7e308


Text = Annotated[str, text("some text in quotes")]
Flag = Annotated[bool, Accepts(bool, "true or false, without quotes")]
Fraction = Annotated[float, number("a number from 0 to 1 (0.2 for 20%)", ge=0, le=1)]
Change = Annotated[float, number("a number such as 0.1, for 10%", ge=0)]
LineNumber = Annotated[int, Accepts(int, "a line number", constraints={"ge": 1})]
Beta = Annotated[
    float, number("a number of 0 or more", lambda beta: _is_finite(beta) or beta == math.inf, ge=0)
]
Columns = Annotated[tuple[str, ...], list_of(Text, "a column's name in quotes, or a list of them")]
Formula = Annotated[str, formula("a column's name, a number or an expression")]
Aggregate = Annotated[str, formula('a number, or an aggregate such as "sum(need)"')]
MissingValue = Annotated[
    Any, Accepts(str | int | float, "a value", lambda item: type(item) in (str, int, float))
]
Footnote = Annotated[str, Accepts(str, "a mark", lambda mark: mark.strip("0123456789., ") != "")]
Query = Annotated[str, text("one valid SELECT statement, since a check can only read", is_select)]
Source = Annotated[
    Any,
    Accepts(
        Any,
        "a file's path in quotes or, to boltzdiv.run, a pandas, polars or Arrow table",
        check=lambda source: _is_text(source) or is_frame(source),
        convert=lambda source: source if is_frame(source) else bare_address(source),
    ),
]

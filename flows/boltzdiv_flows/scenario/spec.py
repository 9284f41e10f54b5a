"""What a scenario says, once checked. load.py makes one from TOML or a dict."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from boltzdiv_flows.scenario.addresses import is_postgres, is_s3
from boltzdiv_sql.attributes import ATTRIBUTES, PREFERENCE, Attribute, fallbacks

SOLE_GROUP = "all"
SOLE_GOOD = "pool"
# As our side of a join's key: all of the group's columns, and all of the id's.
OWN_GROUP, OWN_ID = "(group)", "(id)"


@dataclass(frozen=True)
class SourceSpec:
    """Where a table is, and what its reader cannot be left to detect."""

    folder: Path
    pattern: str
    section: str = "players"
    table: str | None = None
    query: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    last_row: int | None = None
    names: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    member: str | None = None
    decimal_if_unclear: str | None = None
    any_table: bool = False
    """Take the first of a DuckDB file's tables, as a draft may."""
    is_frame: bool = False
    """The file is our own copy of a data frame."""
    run: str | None = None
    """The file is our own copy of this run's allocations."""

    @property
    def is_postgres(self) -> bool:
        return is_postgres(self.pattern)

    @property
    def is_s3(self) -> bool:
        return is_s3(self.pattern)

    @property
    def is_local(self) -> bool:
        return not (self.is_postgres or self.is_s3)

    @property
    def title(self) -> str:
        if self.is_postgres:
            return f"{self.table or f'{self.section}.query'} at {self.pattern}"
        if self.run:
            return f"run {self.run}"
        return f"the frame in {self.section}.source" if self.is_frame else self.pattern

    def setting(self, assignment: str) -> str:
        """Name a key of this table's read section, for a remedy."""
        if self.section.startswith("players.join."):
            return f"{assignment} under that join's [players.join.read]"
        return f"{assignment} under [{self.section}.read]"


class Pivot(NamedTuple):
    names: str
    values: str


@dataclass(frozen=True)
class Join:
    key: str
    """Its place in the scenario, such as players.join.1."""
    name: str | None
    source: SourceSpec | None
    run: str | None
    on: tuple[tuple[str, str], ...]
    """Our column and theirs, for each part of the key."""
    pivot: Pivot | None
    optional: bool


@dataclass(frozen=True)
class Level:
    by: str
    formulas: dict[str, str] = field(hash=False)
    """The number or aggregate of each attribute that is given."""
    beta: float | None
    key: str


@dataclass(frozen=True)
class Formula:
    """How one computed column of a player is written in the scenario."""

    key: str
    text: str
    attribute: Attribute


@dataclass(frozen=True)
class Good:
    name: str
    preference: str
    share: float


@dataclass(frozen=True)
class PoolSpec:
    levy: float = 0.0
    amount_per_group: str | None = None
    total: float | None = None
    split_by: str = "sum(weight)"
    source: SourceSpec | None = None
    unit: float | None = None
    levels: tuple[Level, ...] = ()
    scales_floors: bool = False


@dataclass(frozen=True)
class Measures:
    """None of these changes an amount."""

    count: dict[str, str] = field(hash=False)
    by: dict[str, str] = field(hash=False)
    rivals: tuple[str, ...]

    @property
    def formulas(self) -> dict[str, tuple[str, str]]:
        """By the name of the column that each computes: its key, and its text."""
        return {
            f"{kind}_{at}": (f"measures.{kind}.{name}", text)
            for kind, named in (("by", self.by), ("count", self.count))
            for at, (name, text) in enumerate(named.items())
        }


class PostgresTarget(NamedTuple):
    url: str
    schema: str


class Checks(NamedTuple):
    limits: tuple[tuple[str, float], ...]
    queries: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Scenario:
    path: Path
    """Of its file. A dict has a made-up one in the current folder."""
    config: str
    """The keys as run, as JSON."""
    name: str
    kind: str
    skip_bad_rows: bool
    source: SourceSpec
    id: tuple[str, ...]
    group: tuple[str, ...]
    where: str | None
    keep: tuple[str, ...]
    attributes: dict[str, str] = field(hash=False)
    """The column name, number or expression of each attribute that is given."""
    pool: PoolSpec
    goods: tuple[Good, ...]
    utility: str
    steepness: float
    beta: float | Literal["optimal", "closest"]
    shared_beta: bool
    beta_min: float
    beta_max: float
    max_marginal_rate: float | None
    joins: tuple[Join, ...]
    measures: Measures
    parquet: Path | str | None
    """A folder, or a URL in S3."""
    rows: Path | None
    """Where the players' rows stay as Parquet, instead of in the store."""
    postgres: PostgresTarget | None
    checks: Checks
    warnings: tuple[str, ...]

    @property
    def good_names(self) -> list[str]:
        return [good.name for good in self.goods] or [SOLE_GOOD]

    @property
    def seeks_beta(self) -> bool:
        return isinstance(self.beta, str)

    @property
    def sources(self) -> tuple[SourceSpec, ...]:
        return tuple(
            spec
            for spec in (self.source, self.pool.source, *(j.source for j in self.joins))
            if spec
        )

    @property
    def formulas(self) -> dict[str, Formula]:
        """By the name of the column that each computes."""
        own = {
            name: Formula(f"players.{name}", text, ATTRIBUTES[name])
            for name, text in self.attributes.items()
        }
        tastes = {
            f"preference_{at}": Formula(
                f"goods.{good.name}.preference", good.preference, PREFERENCE
            )
            for at, good in enumerate(self.goods)
        }
        return own | tastes

    @property
    def defaults(self) -> dict[str, str | float]:
        """What stands in for each attribute that is not given: a given one, or a number."""
        kept = {name.strip().lower() for name in self.keep}
        usable = {
            name: [c for c in fallbacks(name) if c in self.attributes or not isinstance(c, str)]
            for name in ATTRIBUTES
            if name not in self.attributes and not (ATTRIBUTES[name].yields and name in kept)
        }
        return {name: choices[0] for name, choices in usable.items() if choices}

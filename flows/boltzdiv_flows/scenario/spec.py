"""The `Scenario` that the pipeline reads, and its parts.

The parts extend the sections in keys.py with what build.py derives from them, such as a table's
location. So a new key of such a section is at once an attribute of its part.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from boltzdiv_flows.scenario import keys
from boltzdiv_flows.scenario.addresses import is_postgres, is_s3
from boltzdiv_flows.scenario.keys import ScenarioKeys
from boltzdiv_sql.attributes import ATTRIBUTES, PREFERENCE, Attribute, fallbacks

SOLE_GROUP = "all"
SOLE_GOOD = "pool"
# On the players' side of a join, these stand for all of the group's columns and all of the id's.
OWN_GROUP, OWN_ID = "(group)", "(id)"


@dataclass(frozen=True)
class SourceSpec(keys.ReadKeys):
    """Where a table is, and the settings for reading it."""

    folder: Path
    pattern: str
    """A path or a glob relative to `folder`, or a URL without its password."""
    section: str = "players"
    """The section that names this table, for messages."""
    table: str | None = None
    query: str | None = None
    decimal_if_unclear: str | None = None
    """The players' decimal mark, which applies if this table's own numbers are ambiguous."""
    any_table: bool = False
    """Take the first table of a DuckDB file that has several. `boltzdiv init` does so."""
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
        """What messages call this table."""
        if self.is_postgres:
            return f"{self.table or f'{self.section}.query'} at {self.pattern}"
        if self.run:
            return f"run {self.run}"
        return f"the frame in {self.section}.source" if self.is_frame else self.pattern

    def setting(self, assignment: str) -> str:
        """For a remedy: the assignment, and the `read` section in which to write it."""
        if self.section.startswith("players.join."):
            return f"{assignment} under that join's [players.join.read]"
        return f"{assignment} under [{self.section}.read]"


@dataclass(frozen=True, kw_only=True)
class Join(keys.JoinKeys):
    key: str
    """Its place in the scenario, such as players.join.1."""
    source: SourceSpec | None
    on: tuple[tuple[str, str], ...]
    """The pairs of columns to match: one of the players', and one of the joined table's."""


@dataclass(frozen=True, kw_only=True)
class Level(keys.LevelKeys):
    key: str
    """Its place in the scenario, such as pool.levels.1."""

    @property
    def formulas(self) -> dict[str, str]:
        """The number or aggregate of each attribute that the level gives."""
        return {name: text for name, text in vars(self).items() if name in ATTRIBUTES and text}


@dataclass(frozen=True, kw_only=True)
class PoolSpec(keys.PoolKeys):
    source: SourceSpec | None
    levels: tuple[Level, ...]


@dataclass(frozen=True, kw_only=True)
class Good(keys.GoodKeys):
    name: str
    share: float


class Measures(keys.MeasuresKeys):
    @property
    def formulas(self) -> dict[str, tuple[str, str]]:
        """The key and the text of each measure, by the name of the column that it computes."""
        return {
            f"{kind}_{index}": (f"measures.{kind}.{name}", text)
            for kind, named in (("by", self.by), ("count", self.count))
            for index, (name, text) in enumerate(named.items())
        }


class Formula(NamedTuple):
    """How the scenario computes one attribute or preference of a player."""

    key: str
    text: str
    attribute: Attribute


class PostgresTarget(NamedTuple):
    url: str
    schema: str


class Checks(NamedTuple):
    """The checks that the scenario sets, by name, in the order in which it gives them."""

    limits: tuple[tuple[str, float], ...]
    queries: tuple[tuple[str, str], ...]


@dataclass(frozen=True, kw_only=True)
class Scenario(keys.PlayersKeys, keys.ModelKeys):
    """A valid scenario. The keys of [players] and [model] are also its own attributes.

    It is pickled to workers, so the URLs of its sources and destinations hold no password.
    """

    keys: ScenarioKeys
    """Every key, with its default filled in. The other fields are derived from these."""
    path: Path
    """The scenario's file. A dict gets a made-up file in the current folder."""
    config: str
    """The keys that the user gave, as the JSON that `runs.config` stores."""
    name: str
    kind: str
    utility: str
    skip_bad_rows: bool
    source: SourceSpec
    joins: tuple[Join, ...]
    pool: PoolSpec
    goods: tuple[Good, ...]
    measures: Measures
    checks: Checks
    parquet: Path | str | None
    """A folder, or a URL in S3."""
    rows: Path | None
    """The folder that holds the players' rows as Parquet, instead of the store."""
    postgres: PostgresTarget | None
    warnings: tuple[str, ...]

    @property
    def attributes(self) -> dict[str, str]:
        """The column name, number or expression of each attribute that the scenario gives."""
        return {name: text for name, text in vars(self).items() if name in ATTRIBUTES and text}

    @property
    def good_names(self) -> list[str]:
        return [good.name for good in self.goods] or [SOLE_GOOD]

    @property
    def seeks_beta(self) -> bool:
        """Whether β has to be searched for, as the scenario gives no number."""
        return isinstance(self.beta, str)

    @property
    def sources(self) -> tuple[SourceSpec, ...]:
        tables = (self.source, self.pool.source, *(join.source for join in self.joins))
        return tuple(table for table in tables if table)

    @property
    def formulas(self) -> dict[str, Formula]:
        """The given attributes and preferences, by the name of the column that each computes."""
        formulas = {
            name: Formula(f"players.{name}", text, ATTRIBUTES[name])
            for name, text in self.attributes.items()
        }
        for index, good in enumerate(self.goods):
            key = f"goods.{good.name}.preference"
            formulas[f"preference_{index}"] = Formula(key, good.preference, PREFERENCE)
        return formulas

    @property
    def defaults(self) -> dict[str, str | float]:
        """The default of each attribute that is not given: a given attribute's name, or a number."""
        given, kept = self.attributes, {name.strip().lower() for name in self.keep}
        defaults = {}
        for name, attribute in ATTRIBUTES.items():
            usable = [each for each in fallbacks(name) if each in given or each not in ATTRIBUTES]
            if usable and name not in given and not (attribute.newer_than_keep and name in kept):
                defaults[name] = usable[0]
        return defaults

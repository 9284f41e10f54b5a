"""What a scenario says, once checked. load.py makes one from TOML or a dict."""

from dataclasses import dataclass, field
from pathlib import Path

from boltzdiv_sql.attributes import ATTRIBUTES, PREFERENCE, Attribute, fallbacks

SOLE_GROUP = "all"
SOLE_GOOD = "pool"


@dataclass(frozen=True)
class SourceSpec:
    """Where a table is, and what its reader cannot be left to detect."""

    folder: Path
    pattern: str
    section: str = "players"
    table: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    last_row: int | None = None
    names: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    decimal_if_unclear: str | None = None
    any_table: bool = False
    """Take the first of a DuckDB file's tables, as a draft may."""
    is_frame: bool = False
    """The file is our own copy of a data frame."""

    @property
    def title(self) -> str:
        return f"the frame in {self.section}.source" if self.is_frame else self.pattern

    def setting(self, assignment: str) -> str:
        """Name a key of this table's read section, for a remedy."""
        return f"{assignment} under [{self.section}.read]"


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
    beta: float | None
    parquet: Path | None
    warnings: tuple[str, ...]

    @property
    def good_names(self) -> list[str]:
        return [good.name for good in self.goods] or [SOLE_GOOD]

    @property
    def sources(self) -> tuple[SourceSpec, ...]:
        return tuple(spec for spec in (self.source, self.pool.source) if spec)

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
        usable = {
            name: [c for c in fallbacks(name) if c in self.attributes or not isinstance(c, str)]
            for name in ATTRIBUTES
            if name not in self.attributes
        }
        return {name: choices[0] for name, choices in usable.items() if choices}

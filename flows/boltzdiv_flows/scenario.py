"""What a scenario says, once checked. scenario_file.py makes one from TOML."""

from dataclasses import dataclass, field
from pathlib import Path

ATTRIBUTES = ("income", "contribution", "potential", "need", "weight", "saturation", "floor", "cap")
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

    def setting(self, assignment: str) -> str:
        """Name a key of this table's read section, for a remedy."""
        return f"{assignment} under [{self.section}.read]"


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

    @property
    def good_names(self) -> list[str]:
        return [good.name for good in self.goods] or [SOLE_GOOD]

    @property
    def formulas(self) -> dict[str, tuple[str, str]]:
        """For each computed column of a player: its key in the file, and its text."""
        own = {name: (f"players.{name}", text) for name, text in self.attributes.items()}
        tastes = {
            f"preference_{at}": (f"goods.{good.name}.preference", good.preference)
            for at, good in enumerate(self.goods)
        }
        return own | tastes

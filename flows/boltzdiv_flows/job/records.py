"""What the steps hand on. Rows stay in files, so a record is small enough to send to any worker."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from boltzdiv_flows.job.summary import RowCounts, RunSummary

if TYPE_CHECKING:
    from boltzdiv_engine.shared_beta.search import SharedBeta

ReadSummaries = dict[str, dict[str, str]]
"""For each input file, how it was understood."""


class KeptColumn(NamedTuple):
    """A column of players.keep. In the players' files, the Nth is called kept_N."""

    name: str
    type: str


@dataclass(frozen=True)
class Bucket:
    """Some whole groups' players, in no order."""

    number: int
    files: list[Path]
    """Arrow files, each with one record batch for every bucket."""
    kept: list[KeptColumn]
    dropped: Path | None = None
    """The numbers of bad rows, where some were dealt too."""


@dataclass(frozen=True)
class PoolTable:
    amounts: Path
    """group_id, and pool_N for each good."""
    facts: ReadSummaries
    warnings: list[str]


@dataclass(frozen=True)
class Ingested:
    buckets: list[Bucket]
    rows: RowCounts
    kept: list[KeptColumn]
    rejects: Path | None
    filtered_groups: list[str]
    """Those that `where` left out whole, if they have no player; known only where a pool table may name them."""
    pool_table: PoolTable | None
    facts: ReadSummaries
    warnings: list[str]

    @property
    def is_repeatable(self) -> bool:
        """A view may read other files or the clock, and a database has no fingerprint."""
        return not any({"view", "database"} & facts.keys() for facts in self.facts.values())


@dataclass(frozen=True)
class Batch:
    """A bucket, sorted by group and id."""

    number: int
    players: Path
    groups: Path
    """One row for each group, with its sums."""


@dataclass(frozen=True)
class BatchWithPools:
    """A batch that is ready to solve."""

    number: int
    """Its place among them."""
    players: Path
    pools: Path
    """One row for each group, with pool_N for each good."""


@dataclass(frozen=True)
class Pools:
    batches: list[BatchWithPools]
    groups: int
    total: float
    total_need: float
    unassigned: float
    """The part of pool.total that the levels could give to no group."""
    levels: Path | None
    warnings: list[str]
    cautions: list[str]


@dataclass(frozen=True)
class SharedBetaResult:
    """What is settled about β over all batches before any is solved."""

    shared: "SharedBeta | None" = None
    beta_limit: float = math.inf
    """Of a shared β, by max_marginal_rate."""


class Parts(NamedTuple):
    """Parquet files, each field named after the store's table that they go into."""

    players: Sequence[Path] = ()
    divisions: Sequence[Path] = ()
    baskets: Sequence[Path] = ()
    curves: Sequence[Path] = ()
    rejects: Sequence[Path] = ()
    levels: Sequence[Path] = ()
    measures: Sequence[Path] = ()
    labels: Sequence[Path] = ()
    rivals: Sequence[Path] = ()
    rival_totals: Sequence[Path] = ()


class Rounding(NamedTuple):
    paid: int = 0
    """In units, as is the next."""
    withheld: int = 0
    """What could only have been paid past a cap."""
    crossed: int = 0
    """How many payouts are past a bound."""
    raised: float = 0.0
    """The amount that rounding floors up takes from what is unallocated."""


class UnderservedPlayer(NamedTuple):
    """The neediest player of a group, and the parts of their need and of the group's that are met."""

    need: float
    group: str
    player: str
    met: float
    usual: float
    groups: int


class Cliff(NamedTuple):
    """A player whom extra income makes poorer."""

    rate: float
    group: str
    player: str
    players: int


@dataclass(frozen=True)
class SolvedBatch:
    parts: Parts
    rounding: Rounding
    blanks: dict[str, int]
    """How many players lack each attribute that may be blank."""
    underserved: list[UnderservedPlayer]
    cliffs: list[Cliff]


@dataclass(frozen=True)
class Solved:
    """All that publishing needs. It is kept as JSON while the store is busy."""

    summary: RunSummary
    parts: Parts
    kept: list[KeptColumn]
    is_repeatable: bool

    def to_json(self) -> str:
        names = [[path.name for path in paths] for paths in self.parts]
        return json.dumps([self.summary.to_json(), names, self.kept, self.is_repeatable])

    @classmethod
    def from_json(cls, text: str, folder: Path) -> Self:
        summary, names, kept, is_repeatable = json.loads(text)
        return cls(
            RunSummary.from_json(summary, store=""),
            Parts(*([folder / name for name in some] for some in names)),
            [KeptColumn(*column) for column in kept],
            is_repeatable,
        )

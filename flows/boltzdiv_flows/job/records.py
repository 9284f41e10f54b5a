"""The records that each step passes to the next.

Rows stay in files and the records hold their paths, so a record is cheap to send to any worker.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from boltzdiv_flows.job.summary import RowCounts, RunSummary

if TYPE_CHECKING:
    from boltzdiv_engine.shared_beta.search import SharedBeta

ReadSummaries = dict[str, dict[str, str]]
"""For each input file, labelled facts about how it was read, as `boltzdiv check` shows them."""


class KeptColumn(NamedTuple):
    """A column of players.keep. In the players' files, the Nth is called kept_N."""

    name: str
    type: str


@dataclass(frozen=True)
class Bucket:
    """One hash partition of the players, unsorted. All players of a group are in the same bucket."""

    number: int
    files: list[Path]
    """Arrow files, each with one record batch for every bucket."""
    kept: list[KeptColumn]
    dropped: Path | None = None
    """A file with the numbers of rejected rows, which `files` may still hold."""


@dataclass(frozen=True)
class PoolTable:
    """The table that `pool.source` names."""

    amounts: Path
    """A file with the column group_id, and a column pool_N for each good."""
    facts: ReadSummaries
    warnings: list[str]


@dataclass(frozen=True)
class Ingested:
    """The result of reading and validating a scenario's tables."""

    buckets: list[Bucket]
    rows: RowCounts
    kept: list[KeptColumn]
    rejects: Path | None
    filtered_groups: list[str]
    """Groups of which `where` keeps no row. Filled in only if a pool table may name them."""
    left_out: dict[str, Any]
    """As in `RunSummary`."""
    pool_table: PoolTable | None
    facts: ReadSummaries
    warnings: list[str]

    @property
    def is_repeatable(self) -> bool:
        """Whether the same fingerprint means the same input, so that the result can be reused.

        It does not for a DuckDB view, which may read other files or the clock, or for PostgreSQL.
        """
        return not any({"view", "database"} & facts.keys() for facts in self.facts.values())


@dataclass(frozen=True)
class Batch:
    """A bucket, sorted by group and id."""

    number: int
    players: Path
    groups: Path
    """A file with one row for each group, which holds the sums over its players."""


@dataclass(frozen=True)
class BatchWithPools:
    """A batch that is ready to solve."""

    number: int
    """The position in `Pools.batches`."""
    players: Path
    pools: Path
    """A file with one row for each group, and a column pool_N for each good."""


class Finding(NamedTuple):
    """The rows of one batch or level that call for one kind of caution, and the worst of them."""

    kind: str
    """A key of `signoff.CAUTIONS`."""
    rows: int
    severity: float
    group: str
    """The worst row's group, which breaks ties in severity."""
    example: str
    """The worst row's name and figures."""


@dataclass(frozen=True)
class Pools:
    """The result of working out how much each group has to divide."""

    batches: list[BatchWithPools]
    groups: int
    total: float
    total_need: float
    unassigned: float
    """The part of pool.total that the levels could give to no group."""
    levels: Path | None
    warnings: list[str]
    cautions: list[str]
    findings: list[Finding]


@dataclass(frozen=True)
class SharedBetaResult:
    """The β that all groups share, found before any batch is solved. Empty if they share none."""

    shared: "SharedBeta | None" = None
    beta_limit: float = math.inf
    """The highest shared β that max_marginal_rate allows."""


class Parts(NamedTuple):
    """The Parquet files of a result. Each field is named after the store's table that they fill."""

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
    """Totals from rounding allocations to payouts in whole units."""

    paid: int = 0
    """The units paid out."""
    withheld: int = 0
    """The units not paid, because paying them would have exceeded a cap."""
    crossed: int = 0
    """The number of payouts that are below their floor or above their cap."""
    raised: float = 0.0
    """The amount that rounding floors up takes from what is unallocated."""


@dataclass(frozen=True)
class SolvedBatch:
    parts: Parts
    rounding: Rounding
    blanks: dict[str, int]
    """How many players lack each attribute that may be blank."""
    findings: list[Finding]


@dataclass(frozen=True)
class Solved:
    """Everything that publishing needs. It is saved as JSON, in case the store is busy."""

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
            Parts(*([folder / name for name in files] for files in names)),
            [KeptColumn(*column) for column in kept],
            is_repeatable,
        )

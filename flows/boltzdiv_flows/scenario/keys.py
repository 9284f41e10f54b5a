"""Every scenario key, with its type, its default and its description.

To add a key, add a field to its section's class below, with a type or a rule from values.py, and a
docstring. Validation, its messages, `--set` and `boltzdiv schema` follow from that field. The code
reads it as `scenario.keys.<section>.<key>`. A test fails until the key has a row in docs/scenario.md.
A condition that involves several keys goes in conflicts.py.

pydantic validates these classes, in validation.py. They are standard dataclasses, so that a worker
can unpickle a scenario without importing pydantic. This module does not import the engine either,
which would slow down `boltzdiv sql`. So it repeats the names of the engine's utilities and rivals,
and a test checks that they match.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import MISSING, field
from typing import Annotated, Any, Literal, get_args

from boltzdiv_flows.scenario import values
from boltzdiv_flows.scenario.addresses import bare_address, is_postgres, is_s3
from boltzdiv_flows.scenario.values import Formula, Text, accepts, number, one_of, section, text
from boltzdiv_sql.attributes import ATTRIBUTES

Rival = Literal[
    "equal", "size", "shortfall", "top_up", "equal_awards", "equal_losses", "talmud", "baseline"
]


@section
class ReadKeys:
    """Settings for reading a table. Each is needed only if boltzdiv cannot detect it."""

    encoding: str | None = text(
        'an encoding such as "utf-8", "utf-16" or "cp1252"', values.is_encoding
    )
    """The encoding of a text file, such as "cp1251". A byte-order mark overrides it."""
    delimiter: str | None = accepts(str, r'one character, such as ";" or "\t"', values.is_delimiter)
    """The one character that separates the cells of a text file."""
    decimal: str | None = one_of(".", ",")
    """The decimal mark."""
    date_format: str | None = text('a pattern such as "%d/%m/%y"', values.is_date_format)
    """How dates are written, such as "%d/%m/%y", if their values do not show it."""
    sheet: str | int | None = accepts(
        Text | values.LineNumber, "a sheet's name, or its number from 1"
    )
    """The sheet of a workbook, by name or by number from 1."""
    header_row: int | None = accepts(int, "a line number, or 0", constraints={"ge": 0})
    """The line of the header, or its last line if it has several. 0 means that there is no header."""
    last_row: values.LineNumber | None = None
    """The last line of the table."""
    names: values.Columns = ()
    """Column names that replace the header, one for each column."""
    missing: tuple[str, ...] = values.list_of(values.MissingValue, 'a list such as ["?"]')
    """Further values that mean a missing number, such as "?" or -999."""
    flags: tuple[str, ...] = values.list_of(
        values.Footnote, 'a list such as ["(p)", "*"], none of them a number'
    )
    """Footnote marks to remove from before or after a number, such as "(p)" or "*"."""
    member: str | None = text("the name of a file in the zip archive, or a pattern")
    """The files to read from a zip archive, as a name or a pattern."""


@section
class PivotKeys:
    """Turns a row for each player and good into a column for each good."""

    names: Text
    """The column whose values become the names of the new columns."""
    values: Text
    """The column whose values fill the new columns."""


@section
class JoinKeys:
    """Adds the columns of another table, or of an earlier run, to the players."""

    source: values.Source = None
    """The table to join: a file, a glob, or a PostgreSQL or S3 URL."""
    table: Text | None = None
    """The table or view in a DuckDB file or in PostgreSQL, or the array in a JSON document."""
    query: Text | None = None
    """For PostgreSQL, a query to read instead of `table`."""
    read: ReadKeys = ReadKeys()
    """Settings for reading the joined table."""
    run: str | None = text("a run id or a scenario's name, in quotes")
    """Instead of `source`, a run id, or the name of another scenario for its latest run."""
    on: Any = accepts(
        Text | list[Text] | dict[Text, Text],
        'a column of both tables, a list of them, or { ours = "theirs" }',
        check=bool,
    )
    """The columns to match: one of both tables, a list of them, or { ours = "theirs" }."""
    name: str | None = text('one word other than "players", such as "last"', values.is_join_name)
    """The table's name in expressions, as in name.column. The default is the file's stem."""
    pivot: PivotKeys | None = None
    """For a table with a row for each player and good: makes a column of each good."""
    optional: values.Flag = False
    """If true, a player without a match gets blanks. Otherwise that player is a bad row."""


def _with_attribute_keys(cls: type[Any]) -> type[Any]:
    """Add a key for each of a player's attributes. boltzdiv_sql/attributes.py declares them."""
    for name, attribute in ATTRIBUTES.items():
        default = MISSING if attribute.required else None
        cls.__annotations__[name] = Formula | None
        setattr(cls, name, field(default=default, metadata={"description": attribute.help}))
    return cls


@section
@_with_attribute_keys
class PlayersKeys:
    """The table of players, and how each player's attributes are computed from its columns."""

    source: values.Source
    """The table: a file or a glob, relative to the scenario's file, or a PostgreSQL or S3 URL."""
    table: Text | None = None
    """The table or view in a DuckDB file or in PostgreSQL, or the array in a JSON document."""
    query: Text | None = None
    """For PostgreSQL, a query to read instead of `table`."""
    id: values.Columns = ()
    """The column or columns that identify a player within a group. The default is the row number."""
    group: values.Columns = ()
    """The column or columns that name a player's group. Each group divides its own pool."""
    where: Text | None = None
    """A condition that a row must meet to be a player. Other rows are counted as filtered."""
    keep: values.Columns = ()
    """Further columns to keep in the view `players` and in exports."""
    read: ReadKeys = ReadKeys()
    """Settings for reading the table of players."""
    join: Annotated[Sequence[JoinKeys], values.Repeated(JoinKeys)] = ()
    """Further tables, or earlier runs, whose columns are added to the players."""


@section
class LevelKeys:
    """One level of the groups' hierarchy: a Boltzmann division whose players are its nodes."""

    by: Text
    """The column of `players.group` whose values are this level's nodes."""
    size: values.Aggregate | None = None
    """A node's size. The default is the weighted sum of its players' sizes."""
    potential: values.Aggregate | None = None
    """A node's potential. The default is its players' mean, weighted by weight × size."""
    need: values.Aggregate | None = None
    """A node's need. The default is the weighted sum of its players' needs."""
    saturation: values.Aggregate | None = None
    """A node's saturation. The default is the weighted sum of its players' saturations."""
    floor: values.Aggregate | None = None
    """The least that a node may get. The floors below the node also apply."""
    cap: values.Aggregate | None = None
    """The most that a node may get. The caps below the node also apply."""
    beta: float | None = accepts(
        values.Beta | Literal["optimal"],
        '"optimal" or a number of 0 or more',
        convert=lambda beta: None if beta == "optimal" else float(beta),
        default=0.0,
    )
    """This level's β, or "optimal". At 0, the nodes share in proportion to size."""


@section
class PoolKeys:
    """What each group divides: a levy, one of `amount_per_group`, `total` and `source`, or both."""

    levy: values.Fraction = 0.0
    """The fraction of each positive income that goes into its group's pool."""
    amount_per_group: str | None = values.formula(
        'a number of 0 or more, or an aggregate such as "0.8 * sum(need * weight)"', ge=0
    )
    """Each group's pool: a number, or an aggregate such as "0.8 * sum(need * weight)"."""
    total: float | None = number(
        "a number of 0 or more, without quotes; an expression goes in amount_per_group", ge=0
    )
    """One sum, which is split among the groups by `split_by` or by `levels`."""
    split_by: Formula = "sum(weight)"
    """The aggregate in proportion to which `total` is split among the groups."""
    source: values.Source = None
    """A table with the group columns and `amount`, or with one column of amounts for each good."""
    table: Text | None = None
    """The table or view in a DuckDB file or in PostgreSQL, or the array in a JSON document."""
    query: Text | None = None
    """For PostgreSQL, a query to read instead of `table`."""
    unit: float | None = number(
        "a number above 0 with at most 6 decimals, such as 0.01", values.is_unit, ge=1e-6, le=1e12
    )
    """Pay whole multiples of this: 0.01 for cents, 1 for doses. It needs `players.id`."""
    levels: Annotated[Sequence[LevelKeys], values.Repeated(LevelKeys)] = ()
    """Hands `total` down the groups' hierarchy. Give one level for each group column, from the top."""
    short_floors: str = one_of("stop", "scale", default="stop")
    """If the pool cannot meet the floors, stop the run, or scale the floors down by one factor."""
    read: ReadKeys = ReadKeys()
    """Settings for reading the pool table."""


@section
class GoodKeys:
    """One of the goods that the pool consists of."""

    preference: Formula
    """What the good is worth to a player, in any scale. A blank is 0."""
    share: values.Fraction | None = None
    """The good's fraction of the pool. Goods without a share take equal parts of the rest."""


@section
class ModelKeys:
    """The utility function, and how β is chosen."""

    utility: str | None = one_of("tanh", "logistic", "normal", "gamma", "strain")
    """The utility function. The default is "tanh" for a benefit and "strain" for a burden."""
    steepness: float = number("a number from 0.05 to 50", ge=0.05, le=50, default=4.0)
    """The steepness of the logistic, normal or gamma utility."""
    beta: float | Literal["optimal", "closest"] = accepts(
        values.Beta | Literal["optimal", "closest"],
        '"optimal" or a number of 0 or more, or "closest"',
        default="optimal",
    )
    """A number, "optimal" for the highest total utility, or "closest" to the baseline."""
    shared_beta: values.Flag = False
    """If true, all groups use one β. Each group still divides its own pool."""
    beta_min: float = number("a number of 0 or more", ge=0, default=0.0)
    """The lowest β that may be chosen."""
    beta_max: values.Beta = math.inf
    """The highest β that may be chosen."""
    max_marginal_rate: float | None = number("a number such as 0.7, for 70%", ge=0, le=10)
    """β stays below the first value at which someone loses more than this fraction of extra income."""


@section
class MeasuresKeys:
    """What the views and the report measure. None of these keys changes an amount."""

    count: dict[str, Formula] = field(default_factory=dict)
    """Further head counts, by name. Each is a column or an expression that multiplies the weight."""
    by: dict[str, Formula] = field(default_factory=dict)
    """Dimensions, by name. Each is a column or an expression whose values are the categories."""
    rivals: tuple[str, ...] = values.list_of(
        Rival, f"a list of some of {', '.join(map(json.dumps, get_args(Rival)))}"
    )
    """Other rules by which to divide the same pools, for comparison."""
    members: Text | None = None
    """What the report calls those whom the weights count, such as "tax units"."""


@section
class ChecksKeys:
    """A run that fails one of these checks is held until someone approves it."""

    max_players_change: values.Change | None = None
    """The fraction by which the number of players may differ from the scenario's latest run."""
    max_pool_change: values.Change | None = None
    """The fraction by which the pool may differ from the scenario's latest run."""
    max_rejected: values.Fraction | None = None
    """The fraction of the rows read that may be rejected."""
    queries: dict[str, values.Query] = field(default_factory=dict)
    """SELECT statements, by name. The run fails the check if one of them returns a row."""


@section
class PublishKeys:
    """Where the results go, besides the store."""

    parquet: str | None = text(
        'a folder, or a URL such as "s3://bucket/bi"',
        lambda path: "://" not in path or is_s3(path),
        convert=bare_address,
    )
    """A folder or an S3 prefix that receives the latest run's views as Parquet."""
    rows: str | None = text("a folder", lambda path: "://" not in path)
    """A folder that holds the players' rows as Parquet instead of the store, behind the same views."""
    postgres: str | None = text(
        'a URL such as "postgresql://user@host/database"', is_postgres, convert=bare_address
    )
    """The URL of a PostgreSQL database that receives the latest run's views."""
    postgres_schema: str = text(
        "a name of up to 63 bytes",
        lambda name: len(name.encode(errors="replace")) < 64,
        default="boltzdiv",
    )
    """The schema in that database. It is created if it is missing."""


@section
class ScenarioKeys:
    """A boltzdiv scenario: who the players are, what they divide, and how."""

    name: Text | None = None
    """Runs of one name replace each other in the schema `latest`. The default is the file's stem."""
    kind: str = one_of("benefit", "burden", default="benefit")
    """What is divided. For a burden, potential means responsibility and need means ability."""
    on_bad_rows: str = one_of("stop", "skip", default="stop")
    """Stop the run at bad rows, or skip them and list them in the view `rejects`."""
    players: PlayersKeys
    """The table of players, and their attributes."""
    pool: PoolKeys
    """What each group divides."""
    goods: dict[str, GoodKeys] = field(default_factory=dict)
    """The goods, by name, if the pool consists of several."""
    model: ModelKeys = ModelKeys()
    """The utility function and β."""
    measures: MeasuresKeys = field(default_factory=MeasuresKeys)
    """Head counts, breakdowns and rival rules for the views and the report."""
    checks: ChecksKeys = field(default_factory=ChecksKeys)
    """Conditions that a run must meet to be published."""
    publish: PublishKeys = PublishKeys()
    """Further destinations of the results."""

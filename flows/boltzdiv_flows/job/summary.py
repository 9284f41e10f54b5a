"""The summary of a run: its totals, notes and warnings, and how it is printed and stored."""

import json
import shlex
import textwrap
from dataclasses import asdict, dataclass, field, fields
from decimal import Decimal
from html import escape
from pkgutil import resolve_name
from typing import Any, NamedTuple

from boltzdiv_errors import counted, escape_lines
from boltzdiv_flows.job.wording import WORDS, amount, seven_digits
from boltzdiv_sql.approvals import Outcome
from boltzdiv_sql.database import literal

LABEL_COLUMNS = 11
NOT_STORED = ("store", "reused", "failed_checks")
"""The summary's fields that depend on where the store is, or on the call that returns it."""


class RowCounts(NamedTuple):
    """What became of the rows of the players' table."""

    used: int
    filtered: int
    rejected: int

    def __str__(self) -> str:
        return (
            f"{sum(self):,} read = {self.used:,} used + {self.filtered:,} filtered "
            f"+ {self.rejected:,} rejected"
        )


@dataclass(frozen=True)
class RunSummary:
    """What `boltzdiv.run` returns. Printing it gives the text that `boltzdiv run` prints.

    Attributes
    ----------
    run_id, scenario : str
        The run's id, and its scenario's name.
    kind : str
        "benefit" or "burden".
    store : str
        The path of the DuckDB file that holds the run.
    players, groups : int
        The numbers of rows used and of groups.
    rows_read, rows_filtered, rows_rejected : int
        The numbers of rows in the table, left out by `players.where`, and skipped as bad.
    rows : named tuple
        The numbers of rows `used`, `filtered` and `rejected`.
    pool : float
        The amount to divide, summed over all groups and goods.
    unallocated : float
        The part of `pool` that nobody got.
    paid : decimal.Decimal or None
        The sum of all payouts, if the scenario sets `pool.unit`.
    beta : tuple of float, or None
        A pair: the lowest and the highest finite β of any group. None if no β is finite.
    regimes : dict
        The number of groups in each regime, such as "interior" or "fixed".
    total_utility : float
        The sum of all members' utilities.
    utility : dict
        Total utility under "boltzmann" and under each of the paper's three simple rules. None
        for a rule that some group cannot follow.
    rivals : dict
        The same for each rule in `measures.rivals`.
    is_bounded : bool
        Whether there are floors or caps, which the simple rules in `utility` ignore.
    cautions : list of str
        Things to review before signing off on the result.
    notes : list of str
        The cautions, followed by other remarks on the result.
    warnings : list of str
        What looked doubtful, but did not stop the run.
    reused : bool
        Whether this is an earlier run, returned because nothing has changed.
    failed_checks : list
        The checks that the run failed, each with its `name`, `value`, `allowed` limit and
        `detail`. If there are any, the run is held.
    left_out : dict
        Those who were filtered out or rejected, or who have a baseline in a joined table but no
        row. "players" lists up to 2,000, each with `group_id`, `player_id`, `reason`, `detail`,
        `baseline` and `fixed`. "with_fixed", "with_baseline" and "baseline_total" cover all of
        them. A key is missing if nobody was left out.
    """

    run_id: str
    scenario: str
    kind: str
    store: str
    players: int
    groups: int
    rows_filtered: int
    rows_rejected: int
    pool: float
    unallocated: float
    regimes: dict[str, int]
    utility: dict[str, float | None]
    beta: tuple[float, float] | None
    notes: list[str]
    warnings: list[str]
    paid: Decimal | None = None
    reused: bool = False
    cautions: list[str] = field(default_factory=list)
    rivals: dict[str, float | None] = field(default_factory=dict)
    is_bounded: bool = False
    failed_checks: list[Outcome] = field(default_factory=list)
    left_out: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def rows_read(self) -> int:
        return sum(self.rows)

    @property
    def rows(self) -> RowCounts:
        return RowCounts(self.players, self.rows_filtered, self.rows_rejected)

    @property
    def total_utility(self) -> float:
        return self.utility["boltzmann"] or 0.0

    def results(self) -> Any:
        """Open this run in its store.

        Returns
        -------
        boltzdiv.Results
            The run, with methods to query, explain, compare, report and export it.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "potential": 0, "need": 50})
        >>> players = {"source": staff, "id": "id", "potential": "potential", "need": "need"}
        >>> summary = boltzdiv.run({"players": players, "pool": {"total": 100}})
        >>> summary.results().view("allocations")["allocation"].to_list()
        [50.0, 50.0]
        """
        # Looked up by name at call time, because the package boltzdiv imports this one.
        return resolve_name("boltzdiv:results")(self.store, self.run_id)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(chr(10).join([str(self), *self.warnings]))}</pre>"

    def to_json(self) -> str:
        """Serialise the summary as the store keeps it.

        Returns
        -------
        str
            A JSON object with every field except `store`, `reused` and `failed_checks`.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "potential": 0, "need": 50})
        >>> players = {"source": staff, "id": "id", "potential": "potential", "need": "need"}
        >>> summary = boltzdiv.run({"players": players, "pool": {"total": 100}})
        >>> import json
        >>> json.loads(summary.to_json())["players"]
        2
        """
        stored = {name: value for name, value in asdict(self).items() if name not in NOT_STORED}
        return json.dumps(stored, default=str)

    @classmethod
    def from_json(cls, text: str, **changes: Any) -> "RunSummary":
        """Rebuild a summary from the output of `to_json`.

        Parameters
        ----------
        text : str
            The JSON object. Keys that are not fields are ignored.
        **changes
            The fields that are not in the JSON. Of these, `store` is required.

        Returns
        -------
        RunSummary
            The summary.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "potential": 0, "need": 50})
        >>> players = {"source": staff, "id": "id", "potential": "potential", "need": "need"}
        >>> summary = boltzdiv.run({"players": players, "pool": {"total": 100}})
        >>> boltzdiv.RunSummary.from_json(summary.to_json(), store=summary.store) == summary
        True
        """
        known = {field.name for field in fields(cls)}
        stored = {key: value for key, value in json.loads(text).items() if key in known}
        stored["beta"] = stored["beta"] and tuple(stored["beta"])
        stored["paid"] = stored["paid"] and Decimal(stored["paid"])
        return cls(**stored, **changes)

    def __str__(self) -> str:
        heading = f"{self.scenario}: run {self.run_id}"
        if self.failed_checks:
            heading += ", held"
        if self.reused:
            heading += " reused, as input, scenario and version are unchanged (--force recomputes)"
        lines = [heading]
        for label, text in _labelled_lines(self).items():
            lines.append(f"  {label}".ljust(LABEL_COLUMNS) + text)
        if self.cautions:
            lines += ["\nBefore you sign:", *(_wrap(caution, "  - ") for caution in self.cautions)]
        lines += ["\n" + _wrap(note) for note in self.notes if note not in self.cautions]
        return escape_lines("\n".join(lines))


def _labelled_lines(run: RunSummary) -> dict[str, str]:
    lines = {"Rows": str(run.rows), "Players": f"{run.players:,} in {counted(run.groups, 'group')}"}
    divided = amount(run.pool - run.unallocated)
    if run.unallocated:
        divided += f" ({amount(run.unallocated)} unallocated)"
    lines["Burden" if run.kind == "burden" else "Divided"] = divided
    if run.paid is not None:
        lines["Payouts"] = f"{run.paid:,f} in whole units"
    lines["Regimes"] = ", ".join(f"{count:,} {regime}" for regime, count in run.regimes.items())
    if run.beta:
        lines["Regimes"] += "; β " + " to ".join(dict.fromkeys(f"{beta:.6g}" for beta in run.beta))
    utilities = {WORDS[run.kind].rule(rule): value for rule, value in run.utility.items()}
    unbounded = utilities.keys() - {"Boltzmann"} if run.is_bounded else set()
    lines["Utility"] = _scores(utilities, dict.fromkeys(unbounded, "ignores the floors and caps"))
    if run.rivals:
        lines["Rivals"] = _scores(run.rivals, {"baseline": "held to neither pool nor bounds"})
    return lines | {"Store": run.store, "Try": _example_command(run)}


def _scores(utilities: dict[str, float | None], caveats: dict[str, str]) -> str:
    """One line for each rule, with its total utility and any caveat."""
    lines = []
    for rule, value in utilities.items():
        score = "not defined" if value is None else seven_digits(value)
        if value is not None and rule in caveats:
            score += f"  ({caveats[rule]})"
        lines.append(f"{rule:<18} {score}")
    return ("\n" + " " * LABEL_COLUMNS).join(lines)


def _example_command(run: RunSummary) -> str:
    query = f"SELECT * FROM latest.allocations WHERE scenario = {literal(run.scenario)} LIMIT 5"
    if run.failed_checks:  # a held run is not in `latest`
        query = f"SELECT * FROM allocations WHERE run_id = {literal(run.run_id)} LIMIT 5"
    # Double quotes are easier to read, but a shell treats these characters specially inside them.
    quoted = shlex.quote(query) if set(run.scenario) & set('"$`\\!') else f'"{query}"'
    return f"boltzdiv sql --store {shlex.quote(run.store)} {quoted}"


def _wrap(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        text, 100, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False
    )

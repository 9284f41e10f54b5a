"""What a run came to."""

import json
import shlex
import textwrap
from dataclasses import asdict, dataclass, field, fields
from decimal import Decimal
from html import escape
from pkgutil import resolve_name
from typing import Any, NamedTuple

from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import WORDS, amount, seven_digits
from boltzdiv_sql.approvals import Outcome
from boltzdiv_sql.database import literal


class RowCounts(NamedTuple):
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
    run_id: str
    scenario: str
    kind: str
    store: str
    players: int
    groups: int
    rows_filtered: int
    rows_rejected: int
    pool: float
    """The grand total over all groups and goods."""
    unallocated: float
    regimes: dict[str, int]
    utility: dict[str, float | None]
    """Total utility by rule; None for a rule that some group cannot follow."""
    beta: tuple[float, float] | None
    """The lowest and highest finite β."""
    notes: list[str]
    warnings: list[str]
    paid: Decimal | None = None
    """The sum of all payouts, where there is a unit."""
    reused: bool = False
    cautions: list[str] = field(default_factory=list)
    """Reasons not to sign the result. They are also the first of the notes."""
    rivals: dict[str, float | None] = field(default_factory=dict)
    """Total utility under each of measures.rivals; None for one that some group cannot follow."""
    is_bounded: bool = False
    """Whether there are floors or caps, which the rules in `utility` ignore."""
    failed_checks: list[Outcome] = field(default_factory=list)
    """What holds the run back, if it is held."""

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
        """This run's `boltzdiv.Results`."""
        # Found by its public name when asked for, since that package is built on this one.
        return resolve_name("boltzdiv:results")(self.store, self.run_id)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(chr(10).join([str(self), *self.warnings]))}</pre>"

    def to_json(self) -> str:
        """Without what belongs to one call or one place."""
        return json.dumps(
            {
                k: v
                for k, v in asdict(self).items()
                if k not in ("store", "reused", "failed_checks")
            },
            default=str,
        )

    @classmethod
    def from_json(cls, text: str, **changes: Any) -> "RunSummary":
        known = {field.name for field in fields(cls)}
        stored = {key: value for key, value in json.loads(text).items() if key in known}
        stored["beta"] = stored["beta"] and tuple(stored["beta"])
        stored["paid"] = stored["paid"] and Decimal(stored["paid"])
        return cls(**stored, **changes)

    def __str__(self) -> str:
        words = WORDS[self.kind]
        regimes = ", ".join(f"{count:,} {regime}" for regime, count in self.regimes.items())
        if self.beta:
            regimes += "; β " + " to ".join(dict.fromkeys(f"{beta:.6g}" for beta in self.beta))
        left = f" ({amount(self.unallocated)} unallocated)" if self.unallocated else ""
        rules = [
            _score(
                words.rule(rule),
                value,
                "ignores the floors and caps" * (self.is_bounded and rule != "boltzmann"),
            )
            for rule, value in self.utility.items()
        ]
        rivals = [
            _score(rule, value, "held to neither pool nor bounds" * (rule == "baseline"))
            for rule, value in self.rivals.items()
        ]
        query = (
            f"SELECT * FROM latest.allocations WHERE scenario = {literal(self.scenario)} LIMIT 5"
        )
        if self.failed_checks:
            query = f"SELECT * FROM allocations WHERE run_id = {literal(self.run_id)} LIMIT 5"
        quoted = shlex.quote(query) if set(self.scenario) & set('"$`\\!') else f'"{query}"'
        lines = {
            "Rows": str(self.rows),
            "Players": f"{self.players:,} in {counted(self.groups, 'group')}",
            "Burden" if self.kind == "burden" else "Divided": amount(self.pool - self.unallocated)
            + left,
            **({} if self.paid is None else {"Payouts": f"{self.paid:,f} in whole units"}),
            "Regimes": regimes,
            "Utility": ("\n" + " " * 11).join(rules),
            **({"Rivals": ("\n" + " " * 11).join(rivals)} if rivals else {}),
            "Store": self.store,
            "Try": f"boltzdiv sql --store {shlex.quote(self.store)} {quoted}",
        }
        heading = f"{self.scenario}: run {self.run_id}"
        heading += ", held" * bool(self.failed_checks)
        if self.reused:
            heading += " reused, as input, scenario and version are unchanged (--force recomputes)"
        notes = ["\nBefore you sign:"] * bool(self.cautions)
        notes += [_wrapped(caution, "  - ") for caution in self.cautions]
        notes += ["\n" + _wrapped(note) for note in self.notes if note not in self.cautions]
        return "\n".join([heading, *(f"  {name:<9}{text}" for name, text in lines.items()), *notes])


def _wrapped(text: str, mark: str = "") -> str:
    return textwrap.fill(
        text, 100, initial_indent=mark, subsequent_indent=" " * len(mark), break_on_hyphens=False
    )


def _score(rule: str, value: float | None, caveat: str) -> str:
    if value is None:
        return f"{rule:<18} not defined"
    return f"{rule:<18} {seven_digits(value)}" + f"  ({caveat})" * bool(caveat)

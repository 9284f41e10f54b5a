"""What a run came to, in figures and in sentences."""

import json
import shlex
import textwrap
from dataclasses import asdict, dataclass, fields
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl

from boltzdiv_errors import counted
from boltzdiv_flows.job import Job
from boltzdiv_sql.database import literal

RULES = ("boltzmann", "egalitarian", "contribution", "need")
# A pool outside these multiples of the total need is probably in other units.
PLAUSIBLE = (0.01, 20.0)


class Words(NamedTuple):
    """The model's words, as a benefit and a burden each call them."""

    pool: str
    potential: str
    contribution: str
    need: str
    needs: str
    allocation: str
    gets: str

    def rule(self, rule: str) -> str:
        own = {"boltzmann": "Boltzmann", "egalitarian": "equal shares"}
        return own.get(rule) or f"by {getattr(self, rule)}"


WORDS = {
    "benefit": Words("pool", "potential", "contribution", "need", "needs", "allocation", "gets"),
    "burden": Words(
        "burden", "responsibility", "responsibility", "ability", "abilities", "burden", "bears"
    ),
}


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

    @property
    def rows_read(self) -> int:
        return self.players + self.rows_filtered + self.rows_rejected

    @property
    def total_utility(self) -> float:
        return self.utility["boltzmann"] or 0.0

    def to_json(self) -> str:
        """Without what belongs to one call or one place."""
        return json.dumps(
            {k: v for k, v in asdict(self).items() if k not in ("store", "reused")}, default=str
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
            f"{words.rule(rule):<18} {'not defined' if value is None else figure(value)}"
            for rule, value in self.utility.items()
        ]
        query = (
            f"SELECT * FROM latest.allocations WHERE scenario = {literal(self.scenario)} LIMIT 5"
        )
        quoted = shlex.quote(query) if set(self.scenario) & set('"$`\\!') else f'"{query}"'
        lines = {
            "Rows": counts(self.players, self.rows_filtered, self.rows_rejected),
            "Players": f"{self.players:,} in {counted(self.groups, 'group')}",
            "Burden" if self.kind == "burden" else "Divided": amount(self.pool - self.unallocated)
            + left,
            **({} if self.paid is None else {"Payouts": f"{self.paid:,f} in whole units"}),
            "Regimes": regimes,
            "Utility": ("\n" + " " * 11).join(rules),
            "Store": self.store,
            "Try": f"boltzdiv sql --store {shlex.quote(self.store)} {quoted}",
        }
        heading = f"{self.scenario}: run {self.run_id}"
        if self.reused:
            heading += " reused, as input, scenario and version are unchanged (--force recomputes)"
        notes = ["\n" + textwrap.fill(note, 100) for note in self.notes]
        return "\n".join([heading, *(f"  {name:<9}{text}" for name, text in lines.items()), *notes])


def counts(used: int, filtered: int, rejected: int) -> str:
    return (
        f"{used + filtered + rejected:,} read = {used:,} used + {filtered:,} filtered "
        f"+ {rejected:,} rejected"
    )


def amount(value: float) -> str:
    """To the cent, or to six digits where cents would hide it."""
    return f"{value:.6g}" if 0 < abs(value) < 1 else f"{value:,.2f}"


def figure(value: float) -> str:
    """Seven digits or more, with thousands marked."""
    return f"{value:,.0f}" if 1e7 <= abs(value) < 1e18 else f"{value:,.7g}"


def reading_warnings(job: Job) -> list[str]:
    notes = [*job.reading_notes(), job.note("pools")]
    return [warning for note in notes for warning in note["warnings"]]


def summarise(job: Job) -> RunSummary:
    ingest = job.note("ingest")
    divisions = pl.read_parquet(job.parts("divisions"), glob=False, hive_partitioning=False)
    divisions = divisions.rename({"total_utility": "boltzmann_utility"}).sort("group_id")

    def total(column: str) -> float | None:
        values = divisions.filter(pl.col("population") > 0)[column]
        return None if values.has_nulls() else float(values.to_numpy().sum())

    betas = divisions["beta"].drop_nulls().to_numpy()
    regimes = divisions["regime"].value_counts().sort("count", "regime", descending=True)
    words = WORDS[job.scenario.kind]
    paid, crossings = _payouts(job)
    return RunSummary(
        run_id=job.run_id,
        scenario=job.scenario.name,
        kind=job.scenario.kind,
        store=str(job.settings.store),
        players=ingest["used"],
        groups=len(divisions),
        rows_filtered=ingest["filtered"],
        rows_rejected=ingest["rejected"],
        pool=float(divisions["pool"].to_numpy().sum()),
        unallocated=float(divisions["unallocated"].to_numpy().sum()),
        regimes=dict(regimes.iter_rows()),
        utility={rule: total(f"{rule}_utility") for rule in RULES},
        beta=(float(betas.min()), float(betas.max())) if len(betas) else None,
        notes=_notes(divisions, words),
        warnings=reading_warnings(job)
        + units_warnings(divisions, words)
        + _leftovers(divisions, job.scenario.good_names)
        + crossings,
        paid=paid,
    )


def _payouts(job: Job) -> tuple[Decimal | None, list[str]]:
    """Their sum, and a warning if rounding took any past a bound."""
    if (unit := job.scenario.pool.unit) is None:
        return None, []
    payout, weight = pl.col("units") * unit, pl.col("weight")
    tests = {
        "floor": payout < weight * pl.col("floor") * (1 - 1e-14),
        "cap": payout > weight * pl.col("cap") * (1 + 1e-14),
    }
    crossed = [
        test.sum().alias(name) for name, test in tests.items() if name in job.scenario.attributes
    ]
    players = pl.scan_parquet(job.parts("players"), glob=False, hive_partitioning=False)
    units, *counts = (
        players.select(pl.col("units").cast(pl.Int128).sum(), *crossed).collect().row(0)
    )
    warning = (
        f"Rounding took {counted(sum(counts), 'payout')} past a floor or cap, by less than a unit. "
        "To prevent that, round the bounds so that weight × bound is whole units."
    )
    return units * Decimal(f"{unit:.15g}"), [warning] * any(counts)


def why_beta(regime: str, words: Words, pool: float = 1.0) -> str:
    """The reason for a group's β, as the end of a sentence."""
    if not pool and regime != "fixed":
        return f"the {words.pool} is 0, so there is nothing to divide."
    return {
        "fixed": "the scenario fixes β, so no best value was sought.",
        "indifferent": f"there is one player or all have the same {words.potential}, so β changes nothing.",
        "zero": f"giving more of the {words.pool} to those of higher "
        f"{words.potential} would not raise total utility, so {words.potential} plays no part and "
        "the division is as even as preferences and bounds allow.",
        "infinite": f"total utility is highest when those of the highest "
        f"{words.potential} take the whole {words.pool}, as far as preferences and bounds allow. "
        "To spread it, set a floor, a cap or a fixed beta.",
        "interior": "total utility is highest at this β, of all from 0 to infinity.",
    }[regime]


def _where(divisions: pl.DataFrame, *conditions: pl.Expr) -> str | None:
    """'In 4 groups ('a', 'b', 'c', ...)', or None if there are none."""
    names = divisions.filter(*conditions)["group_id"]
    if len(names) < 2:
        return f"In group {names[0]!r}" if len(names) else None
    return (
        f"In {len(names):,} groups ({', '.join(map(repr, names[:3]))}{', ...' * (len(names) > 3)})"
    )


def _notes(divisions: pl.DataFrame, words: Words) -> list[str]:
    return [
        f"{where} the best β is {regime.replace('zero', '0')}: {why_beta(regime, words, pool)}"
        for regime, pool in (("zero", 0), ("zero", 1), ("infinite", 1))
        if (where := _where(divisions, pl.col("regime") == regime, pl.col("pool").sign() == pool))
    ]


def units_warnings(divisions: pl.DataFrame, words: Words) -> list[str]:
    cover = pl.col("pool") / pl.col("total_need")
    cases = {"under 1/100 of": cover < PLAUSIBLE[0], "over 20 times": cover > PLAUSIBLE[1]}
    return [
        f"{where} the {words.pool} is {size} the total {words.need}. Check that the {words.pool} and "
        f"the {words.needs} are in the same units, and not thousands against ones or months "
        "against years."
        for size, test in cases.items()
        if (where := _where(divisions, test, pl.col("pool") > 0, pl.col("total_need") > 0))
    ]


def _leftovers(divisions: pl.DataFrame, goods: list[str]) -> list[str]:
    peopled, left = pl.col("population") > 0, pl.col("unallocated_by_good")
    causes = {"every weight is 0, so all is unallocated.": ~peopled}
    if len(goods) == 1:
        capped = "everyone has reached their cap, and the rest is unallocated."
        causes[capped] = peopled & (pl.col("unallocated") > 0)
    else:
        for at, good in enumerate(goods):
            causes[f"nobody wants {good!r}, so it is unallocated."] = peopled & (
                left.list.get(at) > 0
            )
    return [
        f"{where} {cause}" for cause, test in causes.items() if (where := _where(divisions, test))
    ]

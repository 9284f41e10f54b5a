"""Draft a commented scenario with guesses at a table's columns."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import InputError
from boltzdiv_flows.job.faults import machine_faults
from boltzdiv_flows.reading.source import Source, with_fallback
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import scalar, scratch_database

# In the order in which they claim a column: the words that suggest each key.
HINTS = {
    "need": "need needs requirement demand requested request ability bedarf",
    "weight": "weight wgt wt headcount",
    "contribution": "contribution contributions score merit rating performance potential responsibility",
    "income": "income earnings einkommen",
    "id": "id player unit employee code key name person member",
    "group": "group state region team department dept district county division sector",
}
ABOUT = {
    "id": "unique within a group; without it, the row number",
    "group": "each group divides its own pool; without it, all are one group",
    "contribution": "the higher it is, the larger the share",
    "income": "held besides the allocation; also the default contribution",
    "need": "the amount at which a player is about 76% satisfied",
    "weight": "how many identical members a row stands for",
}


@dataclass(frozen=True)
class Draft:
    path: Path
    guesses: dict[str, str]
    """The column that was taken for each key."""
    to_do: list[str]


def init(table: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Draft:
    """Write a scenario for a file or a glob. Never overwrites."""
    with machine_faults():
        return _draft(os.fspath(table), Path(out) if out else None)


def _draft(table: str, out: Path | None) -> Draft:
    stem = re.sub(r"[*?\[\]]", "", Path(table).name.removesuffix(".gz"))
    out = out or Path(f"{stem.rpartition('.')[0].strip('-_ ') or 'scenario'}.toml")
    if out.exists():
        raise InputError(f"{out} exists already, and was left as it is. Choose another with --out.")
    with TemporaryDirectory() as scratch:
        numeric, guesses, facts = with_fallback(
            lambda careful: _look(table, Path(scratch), careful)
        )

    open_keys = [] if "need" in guesses else ["need"]
    open_keys += [] if {"contribution", "income"} & guesses.keys() else ["contribution"]
    source = table if Path(table).is_absolute() else os.path.relpath(table, out.parent)
    lines = [
        "# Drafted by `boltzdiv init`. Check each guess, and complete each line marked TO DO.",
        "# Columns of numbers: " + ", ".join(_quoted(name) for name in numeric if numeric[name]),
        "# Other columns: " + ", ".join(_quoted(name) for name in numeric if not numeric[name]),
        "",
        "[players]",
        f"source = {_quoted(Path(source).as_posix())}",
        *([f"table = {_quoted(facts['table'])}"] if "table" in facts else []),
        '# A number below may be a column\'s name, a constant or an expression such as "0.1 * salary".',
    ]
    for key, about in ABOUT.items():
        mark = "TO DO: " if key in open_keys else ""
        line = f"{key} = {_quoted(guesses[key])}" if key in guesses else f'# {key} = ""'
        lines.append(f"{line:<32}  # {mark}{about}")
    lines += [
        '# floor = ""                      # the least that a player gets; cap is the most',
        *(["", "[players.read]", f"sheet = {_quoted(facts['sheet'])}"] if "sheet" in facts else []),
        "",
        "[pool]",
        "# TO DO: say what is divided, with one of these.",
        '# amount_per_group = 1000         # or an aggregate, such as "0.8 * sum(need * weight)"',
        "# total = 1000                    # one sum, split among the groups by their weight",
        "# levy = 0.2                      # this part of every income",
        "# To pay whole cents (this needs an id):",
        "# unit = 0.01",
    ]
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return Draft(
        out, guesses, [*(f"players.{key}" for key in open_keys), "the amount under [pool]"]
    )


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too, apart from DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _look(
    table: str, scratch: Path, careful: bool
) -> tuple[dict[str, bool], dict[str, str], dict[str, str]]:
    """Which columns are numeric, the guesses, and the reader's facts."""
    with scratch_database(spill=scratch) as con:
        spec = SourceSpec(Path.cwd(), table, any_table=True)
        source = Source(con, spec, frozenset(), scratch, careful)
        numeric = source.numeric_columns()
        sample = source.styles[0].sample
        if not scalar(con, f"SELECT count(*) FROM {sample}"):
            raise InputError(f"{source.first.label} has a header but no rows. Add the rows.")
        guesses: dict[str, str] = {}

        def fits(key: str, name: str) -> bool:
            text = source.column(name).text
            unique = f"SELECT count(DISTINCT {text}) = count(*) FROM {sample}"
            if key in ("id", "group"):
                return bool(scalar(con, unique)) == (key == "id")
            return numeric[name]

        for key, hints in HINTS.items():
            free = [name for name in numeric if name not in guesses.values()]
            # A name's last word says what it is: net_income is an income, income_year is not.
            hinted = [
                name for hint in hints.split() for name in free if _words(name)[-1:] == [hint]
            ]
            hinted.sort(key=lambda name: len(_words(name)) > 1)
            others = [name for name in free[:3] if key == "id" and not numeric[name]]
            if name := next((name for name in hinted + others if fits(key, name)), None):
                guesses[key] = name
        return numeric, guesses, source.first.facts


def _words(name: str) -> list[str]:
    """Without a unit in brackets, a currency or a year."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*", " ", name).lower()
    return [word for word in re.findall(r"[^\W_\d]+", spaced) if word not in ("usd", "eur", "gbp")]

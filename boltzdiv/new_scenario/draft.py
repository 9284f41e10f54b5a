"""Write a commented scenario from a template and the guesses."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from string import Formatter

from boltzdiv.new_scenario.guess_columns import Survey, survey
from boltzdiv.new_scenario.templates import PLAIN, RECIPES, Line, Recipe
from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.scenario.addresses import is_postgres, is_s3
from boltzdiv_sql.database import identifier, in_memory_connection, scalar

ID = Line("id", "{id}", "unique within a group; without it, the row number")


@dataclass(frozen=True)
class Draft:
    path: Path
    guesses: dict[str, str]
    """The column that was taken for each part."""
    to_do: list[str]


def init(
    table: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    recipe: str | None = None,
) -> Draft:
    """Write a scenario for a file or a glob: a plain one, or a "grant", "bonus" or "transfer". Never overwrites."""
    if recipe is not None and recipe not in RECIPES:
        raise InputError(f"There is no recipe {recipe!r}. {suggestion(recipe, RECIPES)}")
    template, table = RECIPES.get(recipe or "", PLAIN), os.fspath(table)
    if is_postgres(table):
        raise InputError(
            "init reads files. Draft from a CSV of some rows, then set players.source and players.table."
        )
    stem = re.sub(r"[*?\[\]]", "", Path(table).name.removesuffix(".gz"))
    path = Path(out or f"{stem.rpartition('.')[0].strip('-_ ') or 'scenario'}.toml")
    if path.exists():
        raise InputError(
            f"{path} exists already, and was left as it is. Choose another with --out."
        )
    with explain_system_errors():
        seen = survey(table, template.parts)
        source = table if Path(table).is_absolute() else os.path.relpath(table, path.parent)
        lines, to_do = _text(template, seen, table if is_s3(table) else Path(source).as_posix())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="backslashreplace")
    return Draft(path, seen.guesses, to_do)


def _text(recipe: Recipe, seen: Survey, source: str) -> tuple[list[str], list[str]]:
    guesses, facts = seen.guesses, seen.facts
    groups = [guesses[part] for part in recipe.groups if part in guesses]
    lines = [
        f"# {recipe.about} Check each guess, and complete each line marked TO DO.",
        "# Columns of numbers: "
        + ", ".join(_quoted(name) for name, is_number in seen.numeric.items() if is_number),
        "# Other columns: "
        + ", ".join(_quoted(name) for name, is_number in seen.numeric.items() if not is_number),
        "",
        "[players]",
        f"source = {_quoted(source)}",
        *([f"table = {_quoted(facts['table'])}"] if "table" in facts else []),
        _line(ID, guesses),
    ]
    if recipe.groups:
        listed = _quoted(groups[0]) if len(groups) == 1 else f"[{', '.join(map(_quoted, groups))}]"
        text = f"group = {listed}" if groups else '# group = ""'
        lines.append(
            f"{text:<32}  # each group divides its own pool; without it, all are one group"
        )
    lines.append(
        '# A number below may be a column\'s name, a constant or an expression such as "0.1 * salary".'
    )
    # An income stands in for a contribution.
    players = [
        line._replace(required=False)
        if line.key == "contribution" and "income" in guesses
        else line
        for line in recipe.players
    ]
    lines += [_line(line, guesses) for line in players]
    lines += (
        ["", "[players.read]", f"sheet = {_quoted(facts['sheet'])}"] if "sheet" in facts else []
    )
    lines += ["", "[pool]", *recipe.pool]
    if recipe.in_cents:
        lines.append(
            "unit = 0.01" if "id" in guesses else "# unit = 0.01  # whole cents; this needs an id"
        )
    for name in groups if recipe is not PLAIN else []:
        lines += [
            "",
            "[[pool.levels]]",
            f"by = {_quoted(name)}",
            "# floor = 0  # the least that each gets",
        ]
    lines += ["", "[model]", *recipe.model] if recipe.model else []
    if recipe.rivals:
        lines += [
            "",
            "[measures]",
            f"rivals = {json.dumps(recipe.rivals)}",
            *(_line(line, guesses) for line in recipe.measures),
        ]
    to_do = [f"players.{line.key}" for line in players if line.required and _missing(line, guesses)]
    return lines, to_do + ["the amount under [pool]"] * any("TO DO" in line for line in recipe.pool)


def _missing(line: Line, guesses: dict[str, str]) -> list[str]:
    parts = [part for _, part, *_ in Formatter().parse(line.text) if part]
    return [part for part in dict.fromkeys(parts) if part not in guesses]


def _line(line: Line, guesses: dict[str, str]) -> str:
    missing, is_bare = _missing(line, guesses), re.fullmatch(r"\{\w+\}", line.text)
    names = {part: name if is_bare else _in_expression(name) for part, name in guesses.items()}
    text = line.text.format(**names, **{part: "" if is_bare else part.upper() for part in missing})
    assignment = f"{'# ' * bool(missing)}{line.key} = {_quoted(text)}"
    return f"{assignment:<32}  # {'TO DO: ' * bool(missing and line.required)}{line.about}"


def _in_expression(name: str) -> str:
    with in_memory_connection() as con:
        query = "FROM duckdb_keywords() WHERE keyword_name = lower(?) AND keyword_category <> 'unreserved'"
        return name if name.isidentifier() and not scalar(con, query, [name]) else identifier(name)


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too, apart from DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")

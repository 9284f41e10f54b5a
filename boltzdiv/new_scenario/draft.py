"""Write a draft scenario by filling a recipe's template with the guessed columns."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from string import Formatter

from jinja2 import Environment, PackageLoader, StrictUndefined

from boltzdiv.new_scenario.guess_columns import GROUP_ROLES, TableProfile, profile_table
from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.scenario.addresses import is_postgres, is_s3
from boltzdiv_sql.database import identifier, in_memory_connection, scalar

# The roles that each template in recipes/ uses, in the order in which they are given a column.
PLAIN_ROLES = ("need", "weight", "contribution", "income", "group")
RECIPE_ROLES = {
    "grant": ("eligible", "base", "group"),
    "bonus": ("last_bonus", "override", "salary", "rating", "department", "team"),
    "transfer": ("weight", "income", "persons", "children"),
}


@dataclass(frozen=True)
class Draft:
    """The result of `init`."""

    path: Path
    guesses: dict[str, str]
    to_do: list[str]
    warnings: list[str] = field(default_factory=list)


def init(
    table: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    recipe: str | None = None,
) -> Draft:
    """Write a commented draft scenario for a table, guessing its columns from their names.

    Parameters
    ----------
    table : path
        The table of players: a file, or a glob of files.
    out : path, optional
        The scenario file to write. By default it has the table's name with .toml, and is in the
        current folder.
    recipe : {"grant", "bonus", "transfer"}, optional
        Start from a complete example scenario of this kind, and not from a minimal one.

    Returns
    -------
    Draft
        It has the `path` that was written, the `guesses` (a dict from each role, such as "need",
        to a column), `to_do` (a list of what is left to fill in), and `warnings` about the table.

    Raises
    ------
    InputError
        If the table cannot be read, or `out` exists already. A file is never overwritten.

    Examples
    --------
    >>> from pathlib import Path
    >>> import boltzdiv
    >>> _ = Path("staff.csv").write_text("employee,salary,rating\\nAnn,3000,4\\nBo,1000,3\\n")
    >>> draft = boltzdiv.init("staff.csv", recipe="bonus")
    >>> draft.path.name, draft.guesses["id"], draft.to_do
    ('staff.toml', 'employee', ['the amount under [pool]'])
    """
    if recipe is not None and recipe not in RECIPE_ROLES:
        raise InputError(f"There is no recipe {recipe!r}. {suggestion(recipe, RECIPE_ROLES)}")
    table = os.fspath(table)
    if is_postgres(table):
        raise InputError(
            "init reads only files. Draft from a CSV file of some rows, then set players.source "
            "and players.table."
        )
    path = Path(out or _default_file_name(table))
    if path.exists():
        raise InputError(f"{path} exists already, and was not changed. Choose another with --out.")
    with explain_system_errors():
        profile = profile_table(table, RECIPE_ROLES[recipe] if recipe else PLAIN_ROLES)
        text, to_do = _render(recipe or "plain", profile, _source_key(table, path.parent))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", errors="backslashreplace")
    return Draft(path, profile.guesses, to_do, profile.warnings)


def _default_file_name(table: str) -> str:
    name = re.sub(r"[*?\[\]]", "", Path(table).name.removesuffix(".gz"))
    return f"{name.rpartition('.')[0].strip('-_ ') or 'scenario'}.toml"


def _source_key(table: str, scenario_folder: Path) -> str:
    """Return the value for `players.source`, where a relative path starts at the scenario."""
    if is_s3(table):
        return table
    path = table if Path(table).is_absolute() else os.path.relpath(table, scenario_folder)
    return Path(path).as_posix()


def _render(template: str, profile: TableProfile, source: str) -> tuple[str, list[str]]:
    """Return the draft's text, and the items in it that are marked TO DO."""
    guesses, to_do_items = profile.guesses, []

    def to_do(item: str) -> str:
        to_do_items.append(item)
        return "# TO DO: "

    def line(key: str, value: str, comment: str, required: bool = False) -> str:
        roles = [role for _, role, *_ in Formatter().parse(value) if role]
        assignment, marker = f"{key} = {_toml(_fill_in_columns(value, roles, guesses))}", "# "
        if not all(role in guesses for role in roles):
            assignment = f"# {assignment}"
            if required:
                marker = to_do(f"players.{key}")
        return f"{assignment:<32}  {marker}{comment}"

    loader = PackageLoader("boltzdiv.new_scenario", "recipes")
    environment = Environment(loader=loader, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["toml"] = _toml
    text = environment.get_template(f"{template}.toml.jinja").render(
        source=source,
        guesses=guesses,
        groups=[guesses[role] for role in GROUP_ROLES if role in guesses],
        number_columns=[name for name, is_numeric in profile.is_numeric.items() if is_numeric],
        other_columns=[name for name, is_numeric in profile.is_numeric.items() if not is_numeric],
        warnings=profile.warnings,
        file_facts=profile.file_facts,
        line=line,
        to_do=to_do,
    )
    return text, to_do_items


def _fill_in_columns(value: str, roles: list[str], guesses: dict[str, str]) -> str:
    """Replace each {role} by its column. In an expression, a missing one appears in capitals."""
    if re.fullmatch(r"\{\w+\}", value):
        return guesses.get(roles[0], "")
    names = {role: _sql_name(guesses[role]) if role in guesses else role.upper() for role in roles}
    return value.format(**names)


def _sql_name(name: str) -> str:
    """Quote a column's name for use in an expression, if it is no identifier or is a keyword."""
    with in_memory_connection() as con:
        query = "FROM duckdb_keywords() WHERE keyword_name = lower(?) AND keyword_category <> 'unreserved'"
        return name if name.isidentifier() and not scalar(con, query, [name]) else identifier(name)


def _toml(value: str | list[str]) -> str:
    """Spell text, or a list of texts, in TOML. JSON does that, except that DEL must be escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

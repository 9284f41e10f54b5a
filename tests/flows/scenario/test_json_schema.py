"""The schema that `boltzdiv schema` prints, and the documentation of the keys that it lists."""

import contextlib
import io
import json
import re
import shlex
import tomllib

import pytest
from jsonschema import Draft202012Validator

from boltzdiv.cli import main
from pages import blocks, sections
from workspace import ROOT

SCENARIO_FILES = sorted([*ROOT.glob("data/*.toml"), *ROOT.glob("tests/**/*.toml")])
VALID = 'players.source = "t.csv"\nplayers.need = 1\npool.total = 1\n'
# For each section of a scenario, the page and the heading of its reference.
REFERENCES = {
    "": ("docs/scenario.md", "Top-level keys"),
    "players": ("docs/scenario.md", "`[players]`"),
    "players.read": ("docs/reading.md", "`[players.read]`"),
    "players.join": ("docs/scenario.md", "Joins"),
    "pool": ("docs/scenario.md", "`[pool]`"),
    "pool.levels": ("docs/scenario.md", "Levels"),
    "goods": ("docs/scenario.md", "`[goods]`"),
    "model": ("docs/scenario.md", "`[model]`"),
    "measures": ("docs/scenario.md", "`[measures]`"),
    "checks": ("docs/scenario.md", "`[checks]`"),
    "publish": ("docs/scenario.md", "`[publish]`"),
}


def printed_by(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(arguments) == 0
    return out.getvalue()


@pytest.fixture(scope="module")
def schema():
    """As strict JSON, which has neither Infinity nor NaN."""
    return json.loads(printed_by("schema"), parse_constant=pytest.fail)


def all_keys(schema, section=None, prefix=""):
    """The schema of every key, by its dotted name, without goods' names and entries' numbers."""
    found = {}
    for name, key in (section or schema)["properties"].items():
        found[prefix + name] = key
        entry = key.get("items") or key.get("additionalProperties") or key
        if "$ref" in entry:
            inner = schema["$defs"][entry["$ref"].rpartition("/")[2]]
            found |= all_keys(schema, inner, f"{prefix}{name}.")
    return found


def documented_keys(section):
    """The keys in the first column of the reference's tables that have the heading "Key"."""
    page, heading = REFERENCES[section]
    tables = re.findall(r"^\| Key \|.*\n\|[-|]+\n((?:\|.*\n)+)", sections(page)[heading], re.M)
    first_cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    names = [name for cell in first_cells for name in re.findall(r"`([^`]+)`", cell)]
    return [f"{section}.{name}".lstrip(".") for name in names]


def test_the_schema_is_valid(schema):
    assert schema["$schema"] == Draft202012Validator.META_SCHEMA["$id"]
    Draft202012Validator.check_schema(schema)


def test_every_key_has_a_description(schema):
    keys = all_keys(schema)
    assert "players.join.pivot.names" in keys
    assert [
        name for name, key in keys.items() if not key.get("description", "").endswith(".")
    ] == []


def test_every_default_is_a_valid_value(schema):
    defaults = {name: key for name, key in all_keys(schema).items() if "default" in key}
    assert defaults["model.steepness"]["default"] == 4
    for key in defaults.values():
        Draft202012Validator(key).validate(key["default"])


@pytest.mark.parametrize("path", SCENARIO_FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_every_scenario_in_the_repository_passes(schema, path):
    Draft202012Validator(schema).validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("colour = 1", "$"),
        ('kind = "gift"', "$.kind"),
        ("players.needs = 1", "$.players"),
        ("players.cap = true", "$.players.cap"),
        ('players.id = ["a", 1]', "$.players.id"),
        ("players.read.header_row = -1", "$.players.read.header_row"),
        ('players.join = { run = "r" }', "$.players.join"),
        ("players.join = [{ source = 1 }]", "$.players.join[0].source"),
        ("pool.levy = 20", "$.pool.levy"),
        ('pool.unit = "0.01"', "$.pool.unit"),
        ("pool.levels = [{ floor = 1 }]", "$.pool.levels[0]"),
        ("goods.rice.share = 1", "$.goods.rice"),
        ("model.beta = -1", "$.model.beta"),
        ('measures.rivals = ["best"]', "$.measures.rivals"),
    ],
)
def test_a_wrong_key_fails_at_its_place(schema, line, place):
    errors = Draft202012Validator(schema).iter_errors(tomllib.loads(VALID + line))
    assert [error.json_path for error in errors] == [place]


def test_the_reference_lists_each_key_once_under_its_own_section(schema):
    """Each top-level section has a heading instead of a row, and all `read` sections share one."""
    keys = [name for name in all_keys(schema) if "." in name or name not in REFERENCES]
    expected = {re.sub(r".*\.read\.", "players.read.", name) for name in keys}
    documented = [name for section in REFERENCES for name in documented_keys(section)]
    assert sorted(documented) == sorted(expected)


def test_the_pages_first_example_prints_what_it_shows(workspace):
    page = "docs/scenario.md"
    workspace.write(blocks(page, "csv")[0], "players.csv")
    workspace.write(blocks(page, "toml")[0], "example.toml")
    commands = [shlex.split(line)[1:] for line in blocks(page, "sh")[0].splitlines()]
    outputs = [printed_by(*command) for command in commands]
    assert outputs[-1].splitlines() == blocks(page, "text")[0].splitlines()

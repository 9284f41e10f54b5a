"""The reference pages describe all that is public, and nothing that does not exist."""

import re

import pytest

import boltzdiv
from boltzdiv.cli.program import build_parser
from boltzdiv_sql.dictionary import data_dictionary
from pages import PAGES, sections, table_rows
from workspace import ROOT

COMMANDS = next(action.choices for action in build_parser()._actions if action.choices)
FLAG = r"--[a-z-]+"


def test_the_data_dictionary_is_current():
    assert (ROOT / "docs/data-dictionary.md").read_text() == data_dictionary(), "run `make docs`"


@pytest.mark.parametrize("catalogue", ["duckdb_views()", "duckdb_columns()"])
def test_every_public_view_and_column_has_a_comment(workspace, catalogue):
    workspace.divide("id,c,need\n1,0,5\n")
    public = f"FROM {catalogue} WHERE schema_name IN ('main', 'latest') AND NOT internal"
    assert workspace.one(f"SELECT bool_and(coalesce(length(comment), 0) > 5) {public}")


def flags_with_a_row(text):
    return {flag for cells in table_rows(text) for flag in re.findall(FLAG, cells[0])}


def flags_of(command):
    return set(re.findall(FLAG, COMMANDS[command].format_usage()))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_section_has_a_row_for_each_of_its_flags_and_no_other(command):
    page = sections("docs/commands.md")
    own = flags_with_a_row(page[f"`boltzdiv {command}`"])
    shared = flags_with_a_row(page["Shared options"])
    assert own - shared == flags_of(command) - shared


def test_each_shared_option_is_shared():
    for flag in flags_with_a_row(sections("docs/commands.md")["Shared options"]):
        assert sum(flag in flags_of(command) for command in COMMANDS) > 1, flag


def test_every_public_function_and_method_has_a_row():
    page = sections("docs/python.md")

    def documented(heading):
        rows = table_rows(page[heading])
        return {name for cells in rows for name in re.findall(r"^`(\w+)\(", cells[0])}

    functions = {name for name in boltzdiv.__all__ if name.islower()}
    assert documented("Functions") == functions
    methods = {name for name, value in vars(boltzdiv.Results).items() if callable(value)}
    assert documented("Results") == {name for name in methods if not name.startswith("_")}


def test_every_public_class_is_named():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/python.md").read_text()))
    assert {name for name in boltzdiv.__all__ if not name.islower()} - named == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = [re.sub(r"[^\w -]", "", heading.lower()) for heading in sections(target)]
            assert anchor in [heading.replace(" ", "-") for heading in headings], file


def test_the_files_that_the_development_page_names_exist():
    folders = ["boltzdiv", "engine", "errors", "flows", "sql", "tests", "docs"]
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.*")]
    named = re.findall(r"`([\w/]+\.(?:py|md))`", (ROOT / "docs/development.md").read_text())
    assert len(named) > 10
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []

"""Read the parts of a Markdown page."""

import re

from workspace import ROOT

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def blocks(page, language):
    return code_blocks((ROOT / page).read_text(), language)


def sections(page):
    """The text below each heading, up to the next heading of any level."""
    found, lines, in_code = {}, [], False
    for line in (ROOT / page).read_text().splitlines(keepends=True):
        in_code ^= line.startswith("```")
        if line.startswith("#") and not in_code:
            lines = found.setdefault(line.strip("# \n"), [])
        else:
            lines.append(line)
    return {heading: "".join(lines) for heading, lines in found.items()}


def table_rows(text):
    """The cells of each row of each table."""
    rows = [line.strip("| ") for line in text.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row.split(" | ")] for row in rows]

"""The examples in docs/commands.md and docs/python.md run, and print what the pages show."""

import re
import shlex
import shutil

import pytest

from boltzdiv.cli import main
from workspace import DATA, ROOT


@pytest.mark.slow
@pytest.mark.parametrize("page", ["python.md", "commands.md"])
def test_each_text_block_holds_lines_that_the_example_above_it_prints(workspace, capsys, page):
    shutil.copytree(DATA, "data")
    source = (ROOT / "docs" / page).read_text()
    blocks = re.findall(r"```(python|sh|text)\n(.*?)```", source, re.S)
    assert any(language == "text" for language, _ in blocks)
    namespace, printed = {}, ""
    for language, block in blocks:
        if language == "text":
            for line in block.splitlines():
                assert " ".join(line.split()) in printed
            continue
        if language == "python":
            exec(block, namespace)
        else:
            for command in block.replace("\\\n", "").splitlines():
                assert main(shlex.split(command)[1:]) == 0, capsys.readouterr().err
        printed = " ".join(capsys.readouterr().out.split())

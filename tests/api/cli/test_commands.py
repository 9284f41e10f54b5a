"""Each command, as a user would call it."""

import csv
import json
import math
import re
import subprocess
import sys

import openpyxl
import polars as pl
import pytest

from boltzdiv.analysis import export
from boltzdiv_flows.reading import source
from workspace import DATA, PAPER

NASTY = [
    "007",
    "=1+1",
    "+1",
    "-2",
    "@SUM(A1)",
    "<script>alert(1)</script>",
    "<r><t>x</t></r>",
    "'; DROP VIEW runs; --",
]
NASTY_TABLE = "id,c,need\n" + "".join(f"{name},{at},{at + 9}\n" for at, name in enumerate(NASTY))


def test_run_ends_with_a_summary_whose_query_works(workspace):
    said = workspace.shell("run", DATA / "paper-homogeneous.toml")
    for words in (
        "5 in 1 group",
        "100.00",
        "1 interior",
        "3.656028",
        "3.535235",
        "3.556388",
        "3.320184",
    ):
        assert words in said.out
    command = re.search(r"Try +boltzdiv (.*)", said.out)[1]
    assert "12.17963886" in subprocess.check_output(
        f"{sys.executable} -m boltzdiv {command}", shell=True, text=True
    )


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [(["--help"], "numpy"), (["run", str(DATA / "paper-homogeneous.toml")], "prefect")],
)
def test_what_is_not_needed_is_not_imported(workspace, arguments, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "boltzdiv", *arguments]
    imported = re.findall(
        r"\| +([\w.]+)$",
        subprocess.run(command, capture_output=True, text=True, check=True).stderr,
        re.M,
    )
    assert ("boltzdiv.cli" in imported, heavy in imported) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "gone.toml"], "cannot be read"),
        (["run", "t.csv"], "not valid TOML"),
        (["run", "s.toml", "--memory-limit", "lots"], "such as 500MB"),
        (["sql", "SELEC 1"], "syntax error"),
        (["sql", "DROP VIEW runs"], "read-only"),
        (["sql", " "], "empty"),
        (["explain", "9"], "no player '9'"),
        (["compare", "s", "ss"], "Did you mean 's'?"),
        (["report", "--out", "r.html", "--group", "x"], "no group 'x'"),
        (["report", "--out", "s.toml"], "must end in .html"),
        (["export", "--to", "t.csv"], "a run's input"),
        (["sweep", "s.toml", "--vary", "players.floor=1,99"], "With players.floor=99"),
        (["export", "--to", "out.txt"], ".xlsx, .csv or .parquet"),
        (["export", "--to", "out.csv", "--view", "decile"], "Did you mean 'deciles'?"),
        (["sweep", "s.toml", "--vary", "model.beta"], "pool.levy=0.1,0.2,0.3"),
        (["sweep", "s.toml", "--vary", "model.betta=1,2"], "Did you mean 'beta'?"),
        (["serve", "s.toml", "--cron", "daily"], "not a schedule"),
        (["serve", "s.toml", "--cron", "0 6 * * *", "--timezone", "Mars"], "Europe/Berlin"),
        (["init", "t.csv", "--out", "s.toml"], "exists already"),
    ],
)
def test_misuse_exits_with_2(workspace, arguments, words):
    workspace.divide(PAPER)
    said = workspace.cli(*arguments)
    assert (said.code, words in said.err) == (2, True), said


def test_reading_creates_no_store(workspace):
    for command in (["runs"], ["prune", "--keep", 1], ["run", "gone.toml"]):
        assert workspace.cli(*command).code == 2
    assert list(workspace.folder.iterdir()) == []


def test_sql_formats(workspace):
    workspace.divide(PAPER.replace("1,5,4", "00\x1b1,5,4"), pool__unit=0.01)
    query = "SELECT player_id, payout, income_before, need FROM allocations ORDER BY 1 LIMIT 1"
    assert workspace.cli("sql", query).out.splitlines()[2].split() == [
        r"00\x1b1",
        "12.18",
        "NULL",
        "4",
    ]
    assert (
        workspace.cli("sql", query, "--format", "csv").out.splitlines()[1] == "00\x1b1,12.18,,4.0"
    )
    expected = {"player_id": "00\x1b1", "payout": 12.18, "income_before": None, "need": 4}
    assert json.loads(workspace.cli("sql", query, "--format", "json").out) == [expected]
    assert "--format csv gives all" in workspace.cli("sql", "FROM range(10001)").err


def test_runs_shows_the_last_failure_whole(workspace):
    good = workspace.divide(PAPER)
    workspace.cli("run", workspace.scenario(players__need="need - 5"))
    said = workspace.cli("runs").out
    assert re.search(rf"failed.*\n{good.run_id} +s +succeeded", said)
    assert "t.csv line 2, column 'need'" in said


def test_from_a_file_to_a_first_run(workspace):
    workspace.write(
        "Staff\nName;Team;Score;Annual need\nAl;x;1,5;1.000\nBo;x;2;2.000\n", "in/my staff.csv"
    )
    said = workspace.cli("init", "in/my staff.csv")
    assert "id = 'Name', need = 'Annual need', contribution = 'Score', group = 'Team'" in said.out
    assert "Left to fill in: the amount under [pool]" in said.out
    assert "nothing to divide" in workspace.cli("check", "my staff.toml").err

    draft = workspace.folder / "my staff.toml"
    draft.write_text(draft.read_text().replace("# total =", "total ="))
    said = workspace.cli("check", draft)
    for pattern in (
        "encoding +utf-8",
        "semicolon",
        "header +line 2",
        "Annual need +decimal comma",
        "2 read = 2 used",
        "need +3000 +1000 +2000",
        "x +Bo +2 +2000",
    ):
        assert re.search(pattern, said.out), pattern
    assert not list(workspace.folder.glob("*.duckdb*"))
    assert workspace.run(draft).pool == 1000


def arithmetic(text):
    """Every `expression = number` in an explanation whose left side is plain arithmetic."""
    for line in re.sub(r"\n {4}(?=\S)(?!\w[\w ×]* =)", " ", text).splitlines():
        sides = (
            line.replace(",", "")
            .replace("×", "*")
            .replace("−", "-")
            .replace("²", "**2")
            .replace(" levy", "")
            .split(" = ")
        )
        if len(sides) == 3 and re.fullmatch(r"([\d.e+*/() -]|exp|tanh)+", sides[1]):
            yield eval(sides[1], {"exp": math.exp, "tanh": math.tanh}), float(sides[2])


@pytest.mark.parametrize(
    ("scenario", "player", "words", "sums"),
    [
        (
            "paper-homogeneous",
            "1",
            ["gets 12.1796", "total utility is highest", "by need +3.2 "],
            4,
        ),
        (
            "paper-heterogeneous",
            "4",
            ["vanilla: 25", "broccoli: 25", "chocolate.*preference = 0"],
            8,
        ),
        ("team-bonus", "E002", ["held at a floor or cap", "payout = "], 4),
        ("team-bonus", "E001", ["The floor binds", "payout = 6660.00"], 1),
        ("us-means-tested", "100", ["for each member", "levy"], 6),
        ("us-revenue", "13", ["bears", "responsibility = ", "ability = "], 6),
    ],
)
def test_explain_can_be_checked_with_a_calculator(examples, scenario, player, words, sums):
    said = examples.cli("explain", player, "--run", scenario).out
    assert [word for word in words if not re.search(word, said)] == [], said
    worked = list(arithmetic(said))
    assert len(worked) == sums, said
    for computed, printed in worked:
        assert computed == pytest.approx(printed, rel=1e-8)


def test_explain_asks_which_group(workspace):
    workspace.divide("id,g,c,need\n1,a,0,0\n2,a,1,90\n1,b,1,1\n", players__group="g")
    assert "'a', 'b'. Choose one of these with --group" in workspace.cli("explain", "1").err
    assert "β = infinite" in workspace.cli("explain", "1", "--group", "a").out


def test_compare(workspace):
    first = workspace.divide("id,c,need\na,0,9\nb,1,9\nc,0,9\nd,0,9\n", model__beta=0)
    workspace.divide(
        "id,c,need\na,0,9\nb,1,9\nc,0.5,9\ne,0.5,9\n",
        model__beta=math.log(4),
        pool__amount_per_group=112.5,
    )
    said = workspace.cli("compare", first.run_id, "s").out
    # The factors are 1, 4, 2 and 2, so the amounts are 12.5, 50, 25 and 25.
    patterns = [
        "pool.amount_per_group +100 +112.5",
        "winners +1 +1 +25",
        "losers +1 +1 +-12.5",
        "unchanged +1",
    ]
    patterns += [
        "all +b +25 +50 +25",
        r"Only in A\n.*\n.*\n +all +d",
        r"Only in B\n.*\n.*\n +all +e",
        "Gini after +0 +0.25",
    ]
    assert [pattern for pattern in patterns if not re.search(pattern, said)] == [], said


def test_a_larger_burden_is_a_loss(workspace):
    first = workspace.divide(PAPER, kind="burden", model__beta=0)
    workspace.divide(kind="burden", model__beta=0, pool__amount_per_group=200)
    assert re.search("losers +5", workspace.cli("compare", first.run_id, "s").out)


def test_sweep(workspace, monkeypatch):
    scenario = workspace.scenario(
        PAPER,
        players__income="c",
        pool__levy=0.5,
        pool__amount_per_group=None,
        publish__parquet="bi",
    )
    real, reads = workspace.run(scenario), []
    read_tables = source.read_tables
    monkeypatch.setattr(source, "read_tables", lambda *a: reads.append(a) or read_tables(*a))
    said = workspace.cli("sweep", scenario, "--vary", "pool.levy=0.1,0.2,0.3", "--format", "json")
    assert [(row["pool.levy"], row["divided"]) for row in json.loads(said.out)] == [
        (0.1, 10),
        (0.2, 20),
        (0.3, 30),
    ]
    assert len(reads) == 1
    assert workspace.one("SELECT count(trial) FROM runs") == 3
    assert workspace.rows("SELECT run_id FROM latest.runs") == [(real.run_id,)]
    assert real.run_id in workspace.cli("explain", "1").out
    assert workspace.run(scenario).reused
    assert pl.read_parquet(workspace.folder / "bi/runs.parquet")["run_id"].to_list() == [
        real.run_id
    ]
    assert workspace.scratch() == []


@pytest.mark.parametrize(
    ("vary", "needs"),
    [
        ("players.need=greatest(c, 20),need,7", [125, 125, 35]),
        ("players.where=c > 5,id IN ('1', '2')", [121, 14]),
        ("players.source=t.csv,u.csv", [125, 3]),
        ("model.utility=gamma,normal", [125, 125]),
    ],
)
def test_a_sweep_varies_any_key(workspace, vary, needs):
    workspace.write("id,c,need\na,1,3\n", "u.csv")
    assert workspace.cli("sweep", workspace.scenario(PAPER), "--vary", vary).code == 0
    found = workspace.rows(
        "SELECT total_need FROM divisions JOIN runs USING (run_id) ORDER BY run_no"
    )
    assert [need for (need,) in found] == needs


def test_exports_keep_text_as_text(workspace):
    workspace.divide(NASTY_TABLE, pool__unit=0.01)
    for name in ("out.xlsx", "out.csv", "new/out.parquet"):
        assert workspace.cli("export", "--to", name).code == 0
    book = openpyxl.load_workbook("out.xlsx")
    columns = {column[0].value: column[1:] for column in book["allocations"].columns}
    assert [(cell.value, cell.data_type) for cell in columns["player_id"]] == [
        (name, "s") for name in sorted(NASTY)
    ]
    assert sum(cell.value for cell in columns["payout"]) == pytest.approx(100)
    assert book.sheetnames == ["allocations", "divisions"]
    rows = list(csv.DictReader((workspace.folder / "out.csv").read_text().splitlines()))
    assert [row["player_id"] for row in rows] == [
        "'" * (name[0] in "=+-@") + name for name in sorted(NASTY)
    ]
    assert all(
        re.fullmatch(r"\d+\.\d\d", row["payout"]) and float(row["deficiency"]) for row in rows
    )
    assert pl.read_parquet("new/out.parquet")["player_id"].to_list() == sorted(NASTY)


def test_a_table_too_long_for_a_sheet_is_refused(workspace, monkeypatch):
    workspace.divide(PAPER)
    workspace.write("an earlier export", "out.xlsx")
    monkeypatch.setattr(export, "MAX_SHEET_ROWS", 4)
    said = workspace.cli("export", "--to", "out.xlsx")
    assert (said.code, "5 rows, and a sheet holds 4" in said.err) == (2, True)
    assert (workspace.folder / "out.xlsx").read_text() == "an earlier export"

"""Stata, SPSS and SAS files."""

import sys

import polars as pl
import pyreadstat
import pytest

from flows.reading.samples import FRAME
from tiers import tiered


@pytest.mark.parametrize("file_format", tiered(quick=["sav", "xport"], slow=["dta", "por"]))
def test_statistical_files(workspace, file_format):
    frame = pl.DataFrame(
        {"id": [7.0, 8, 9], "c": [1.5, 2, 4], "need": [50.0, 60, 75], "top": [20.0, None, 20]}
    )
    getattr(pyreadstat, f"write_{file_format}")(frame, str(workspace.folder / "t.csv"))
    workspace.divide(players__cap="top")
    assert (workspace.column("player_id"), workspace.column("allocation")) == (
        ["7", "8", "9"],
        [20, 60, 20],
    )


def test_the_error_names_the_extra_to_install(workspace, monkeypatch):
    pyreadstat.write_dta(FRAME, str(workspace.folder / "t.csv"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "is a Stata file, which needs the extra boltzdiv[stats]" in workspace.refusal()


def test_a_code_labelled_as_no_answer_gives_a_warning(workspace):
    def warnings(labels, **keys):
        pyreadstat.write_sav(
            FRAME, str(workspace.folder / "t.csv"), variable_value_labels={"c": labels}
        )
        return workspace.divide(**keys).warnings

    assert warnings({1: "Poor", 4: "Good", 9: "Refused"}) == []
    (warning,) = warnings({1: "Poor", 4: "Refused"})
    assert ("row 3, column 'c': 4 was" in warning, "missing = [4]" in warning) == (True, True)
    keys = {"players__read__missing": [4], "players__contribution": "coalesce(c, 3)"}
    assert (warnings({4: "Refused"}, **keys), workspace.column("contribution")) == ([], [1, 2, 3])


@pytest.mark.slow
def test_a_comparison_with_a_label_gives_a_warning(workspace):
    frame, labels = FRAME.with_columns(team=pl.Series([1, 2, 2])), {"team": {1: "Left", 2: "Here"}}
    pyreadstat.write_dta(frame, str(workspace.folder / "t.csv"), variable_value_labels=labels)
    assert "Compare it with 1." in workspace.divide(players__where="team <> 'Left'").warnings[0]
    summary = workspace.divide(players__where="team <> 1")
    assert (summary.players, "label" in str(summary.warnings)) == (2, False)


# Rows of 16 bytes fill the lines of 80 exactly, and those of 24 do not.
@pytest.mark.parametrize(
    ("version", "columns", "cut"), tiered(quick=[(8, 2, 80)], slow=[(5, 3, 80), (5, 2, 16)])
)
def test_a_truncated_transport_file_is_refused(workspace, version, columns, cut):
    frame = pl.DataFrame(
        {name: [float(n) for n in range(1, 11)] for name in ["c", "need", "x"][:columns]}
    )
    pyreadstat.write_xport(
        frame, str(path := workspace.folder / "t.csv"), file_format_version=version
    )
    whole = path.read_bytes()
    assert "is a truncated SAS file" in workspace.refusal(whole[:-cut], players__id=None)
    assert workspace.divide(whole, players__id=None).players == 10


@pytest.mark.parametrize(
    ("file_format", "time_format", "seconds"),
    tiered(
        quick=[("sav", "DTIME11", [9000, 135000.5, -5400])],
        slow=[
            ("sav", "TIME8", [9000, 86400, 0]),
            ("sav", "TIME8", [9000, 86399, 0]),
            ("xport", "TIME8.", [9000, 135000, 494100]),
            ("xport", "HHMM5.", [9000, -60, 0]),
        ],
    ),
)
def test_a_duration_keeps_its_days_and_sign(workspace, file_format, time_format, seconds):
    frame = pl.DataFrame(
        {"id": list("abcd"), "hours": pl.Series([*seconds, None], dtype=pl.Float64)}
    )
    write = getattr(pyreadstat, f"write_{file_format}")
    write(frame, str(workspace.folder / "t.csv"), variable_format={"hours": time_format})
    workspace.divide(players__contribution="coalesce(epoch(hours::INTERVAL), 7)", players__need=50)
    assert workspace.column("contribution") == [*seconds, 7]


def test_a_kept_duration_keeps_its_days(workspace):
    frame = FRAME.with_columns(hours=pl.Series([9000.0, 135000, None]))
    pyreadstat.write_sav(frame, str(workspace.folder / "t.csv"), variable_format={"hours": "TIME8"})
    workspace.divide(players__keep=["hours"])
    assert workspace.column("hours", "players") == ["2:30:00", "37:30:00", None]

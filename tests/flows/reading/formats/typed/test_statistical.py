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

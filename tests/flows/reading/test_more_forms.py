"""Archives, JSON documents, statistical files, and the forms that are only named."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import tarfile
import zipfile

import polars as pl
import pyreadstat
import pytest

import boltzdiv

CSV = "id,c,need\na,1,50.5\nb,2,60\nc,4,75\n"
FRAME = pl.read_csv(CSV.encode())
OBJECTS = FRAME.to_dicts()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tarred(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))


FORMS = {
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "a zip with notes": lambda: zipped(
        **{
            "notes.csv": "id,remark\n" + "a,long\n" * 50,
            "read me.pdf": "%PDF",
            "__MACOSX/._t": "\0",
            "d/t.csv": CSV,
        }
    ),
    "a zipped workbook": lambda: zipped(book=written(FRAME.write_excel)),
    "zipped Parquet": lambda: zipped(t=written(FRAME.write_parquet)),
    "JSON objects": lambda: json.dumps(OBJECTS, indent=1),
    "JSON arrays": lambda: json.dumps([FRAME.columns, *FRAME.rows()]),
    "wrapped JSON": lambda: json.dumps(
        {"links": [{"to": "x"}] * 9, "result": {"records": OBJECTS}}
    ),
    "JSON after its paging": lambda: json.dumps([{"page": 1}, OBJECTS]),
    "JSON split by pandas": lambda: FRAME.to_pandas().to_json(orient="split"),
    "headings in brackets": lambda: "[n],id,c,need\n1,a,1,50.5\n2,b,2,60\n3,c,4,75\n",
    "headings in angles": lambda: "<table>,id,c,need\n1,a,1,50.5\n2,b,2,60\n3,c,4,75\n",
    "wrapped for Excel": lambda: CSV.replace("b,2,60", '"=""b""",="2",60'),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(workspace, form):
    assert workspace.divide(FORMS[form]()).warnings == []
    assert (
        workspace.rows("SELECT player_id, contribution, need FROM allocations ORDER BY 1")
        == FRAME.rows()
    )


@pytest.mark.parametrize("form", ["dta", "sav", "por", "xport"])
def test_statistical_files(workspace, form):
    frame = pl.DataFrame(
        {"id": [7.0, 8, 9], "c": [1.5, 2, 4], "need": [50.0, 60, 75], "top": [20.0, None, 20]}
    )
    getattr(pyreadstat, f"write_{form}")(frame, str(workspace.folder / "t.csv"))
    workspace.divide(players__cap="top")
    assert (workspace.column("player_id"), workspace.column("allocation")) == (
        ["7", "8", "9"],
        [20, 60, 20],
    )


def test_a_statistical_file_names_its_extra(workspace, monkeypatch):
    pyreadstat.write_dta(FRAME, str(workspace.folder / "t.csv"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "is a Stata file, which needs the extra boltzdiv[stats]" in workspace.refusal()


NAMED = {
    "an Arrow or Feather file": lambda: written(FRAME.write_ipc),
    "an Avro file": lambda: written(FRAME.write_avro),
    "a Python pickle": lambda: pickle.dumps(OBJECTS),
    "a tar archive": lambda: gzip.compress(written(tarred)),
    "an R data file": lambda: gzip.compress(b"RDX3\nX\n\0\0\0\3"),
    "a Word document": lambda: zipped(**{"word/document.xml": "<w/>"}),
    "an archive within an archive": lambda: zipped(inner=zipped(t=CSV)),
    "HTML or XML": lambda: "<rows><row id='a'>1</row></rows>",
    "JSON with an entry for each column": lambda: FRAME.to_pandas().to_json(),
    "an empty zip archive": zipped,
    "a SAS file that cannot be read": lambda: b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\0" * 300,
}


@pytest.mark.parametrize("kind", NAMED)
def test_a_form_that_is_not_read_has_its_name(workspace, kind):
    message = workspace.refusal(NAMED[kind]())
    assert (f" is {kind}" in message, "damaged" in message) == (True, False)


def test_aligned_columns_are_named_even_with_a_space_as_delimiter(workspace):
    table = "id     c   need\na      1     50\nb     22    600\n"
    assert "fixed width" in workspace.refusal(table, players__read__delimiter=" ")


def test_several_members_with_the_columns(workspace):
    archive = zipped(**{"1.csv": CSV, "2.csv": "id,c,need\nz,3,40\ny,x,1\n"})
    assert "Set member under [players.read]" in workspace.refusal(archive)
    assert "Did you mean '1.csv'?" in workspace.refusal(players__read__member="1.cs")
    assert "t.csv/2.csv line 3" in workspace.refusal(players__read__member="*.csv")
    assert workspace.divide(players__read__member="*.csv", on_bad_rows="skip").players == 4
    assert workspace.divide(players__read__member="1.csv").players == 3


def test_a_json_item_of_another_shape(workspace):
    assert "t.csv item 3, value" in workspace.refusal('[["id","c","need"],["a",1,2],["b",1]]')


def test_a_moved_partition_is_not_reused(workspace):
    workspace.write(written(FRAME.write_parquet), "d/team=a%2Fb/part.parquet")
    workspace.write("", "d/team=a%2Fb/_SUCCESS")
    workspace.divide(players__source="d/*/*", players__group="team")
    assert set(workspace.column("group_id")) == {"a/b"}
    (workspace.folder / "d/team=a%2Fb").rename(workspace.folder / "d/team=c")
    workspace.divide(players__source="d/*/*", players__group="team")
    assert set(workspace.column("group_id")) == {"c"}


def test_init_goes_by_real_headings(workspace):
    table = "State Postal Code,District ID,Name,Pupils\nAL,1,X,10\nAL,2,Y,20\nAK,1,X,35\n"
    guesses = boltzdiv.init(workspace.write(table), workspace.folder / "draft.toml").guesses
    assert guesses == {"id": "District ID", "group": "State Postal Code"}
    keys = {"players__id": "District ID", "players__contribution": 1, "players__need": "Pupils"}
    assert "add that column to players.group" in workspace.refusal(**keys)


@pytest.mark.parametrize(
    ("lines", "players"),
    [
        ("(1),(2),(3)\na,1,50\nb,2,60", 2),
        ("A,1,2\nAlder,1,50\nBirch,2,60", 2),
        (",points,euros\na,1,50\nb,2,60", 2),
        (",,EUR\na,1,50\nb,2,60", 2),
        ("Unit,1,1000\na,1,50\nb,2,60", 2),
        ("Year,2023,2024\na,1,50\nb,2,60", 2),
        ("(text),(points),(1000 EUR)\na,1,50\nb,2,60", 2),
        ("Unit,3,45\na,1,50\nb,2,60", 3),
        ("A,1,2\nB,1,50\nC,2,60", 3),
        ("1,2,3\n2,1,50\n3,2,60", 3),
        ("x,1,2\ny,1,50\nz,2,60", 3),
    ],
)
def test_a_line_under_the_header(workspace, lines, players):
    summary = workspace.divide("id,c,need\n" + lines)
    assert (summary.players, len(summary.warnings)) == (players, 3 - players)


def test_a_cell_too_many_in_every_row_is_told(workspace):
    summary = workspace.divide("id,c,need,note\n1,101,41,50,\n2,102,32,60,\n")
    assert "each row has one cell more than the header" in summary.warnings[0]


@pytest.mark.parametrize(
    "header", ["id,pay,pay\n,2023,2024", "id,pay,\n,2023,2024", ",pay,pay\n,2023,2024\nid,,"]
)
def test_years_under_a_heading(workspace, header):
    workspace.divide(
        header + "\na,1,50\nb,2,60\n", players__contribution="pay 2023", players__need="pay 2024"
    )
    assert (workspace.column("contribution"), workspace.column("need")) == ([1, 2], [50, 60])


def test_a_repeated_heading_suggests_its_full_name(workspace):
    assert "Did you mean '2024 need'?" in workspace.refusal(
        ",,2023,2024\nid,c,need,need\na,1,5,6\n"
    )


@pytest.mark.parametrize(
    ("line", "ids", "players", "words"),
    [
        ("1,2,3=1+2", "a b c", 3, "was left out"),
        ("1,2,3 (col. 1 x col. 2)", "2 3 4", 3, "was left out"),
        ("1,2,4", "a b c", 3, "was left out"),
        ("1,2,3", "1001 1002 1003", 3, "was left out"),
        ("1,2,3", "1001 1002", 3, "may be column numbers"),
        ("1,2,4", "2 3 4", 4, None),
        ("1,2,3", "7 12 1003", 4, None),
        ("1,2,40", "a b c", 4, None),
        ("A,1,3", "Al Bo Cy", 4, None),
    ],
)
def test_column_numbers_of_other_kinds(workspace, line, ids, players, words):
    rows = [f"{name},{at},{137 * at**3}" for at, name in enumerate(ids.split(), 2)]
    summary = workspace.divide("\n".join(["id,c,need", line, *rows]))
    told = [words in warning for warning in summary.warnings if "line 2" in warning]
    assert (summary.players, told) == (players, [True] * bool(words))


def test_column_numbers_on_a_later_page_are_told(workspace):
    summary = workspace.divide("id,c,need\n1,2,3\na,1,50\n1,2,3\nb,2,60\nc,5,75\n")
    assert "line 4 repeats the column numbers" in summary.warnings[1]


def test_a_code_that_is_labelled_as_no_answer_is_told(workspace):
    def warnings(labels, **keys):
        pyreadstat.write_sav(
            FRAME, str(workspace.folder / "t.csv"), variable_value_labels={"c": labels}
        )
        return workspace.divide(**keys).warnings

    assert warnings({1: "Poor", 4: "Good", 9: "Refused"}) == []
    (told,) = warnings({1: "Poor", 4: "Refused"})
    assert ("row 3, column 'c': 4 was" in told, "missing = [4]" in told) == (True, True)
    keys = {"players__read__missing": [4], "players__contribution": "coalesce(c, 3)"}
    assert (warnings({4: "Refused"}, **keys), workspace.column("contribution")) == ([], [1, 2, 3])


def test_a_comparison_with_a_label_is_told(workspace):
    frame, labels = FRAME.with_columns(team=pl.Series([1, 2, 2])), {"team": {1: "Left", 2: "Here"}}
    pyreadstat.write_dta(frame, str(workspace.folder / "t.csv"), variable_value_labels=labels)
    assert "Compare it with 1." in workspace.divide(players__where="team <> 'Left'").warnings[0]
    summary = workspace.divide(players__where="team <> 1")
    assert (summary.players, "label" in str(summary.warnings)) == (2, False)


# Rows of 16 bytes fill the lines of 80 exactly, and those of 24 do not.
@pytest.mark.parametrize(("version", "columns", "cut"), [(8, 2, 80), (5, 3, 80), (5, 2, 16)])
def test_a_cut_off_transport_file(workspace, version, columns, cut):
    frame = pl.DataFrame(
        {name: [float(n) for n in range(1, 11)] for name in ["c", "need", "x"][:columns]}
    )
    pyreadstat.write_xport(
        frame, str(path := workspace.folder / "t.csv"), file_format_version=version
    )
    whole = path.read_bytes()
    assert "is a truncated SAS file" in workspace.refusal(whole[:-cut], players__id=None)
    assert workspace.divide(whole, players__id=None).players == 10

"""Other people's files are never lost, and ours are never more widely readable than the store."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import polars as pl
import pytest

import boltzdiv
from tiers import tiered
from workspace import PAPER, held

OTHER_PEOPLES_FILES = [
    "thesis/chapter.txt",
    "0123456789ab/layer",
    "notes.txt",
    "backup/solved.json",
    "yarn.lock",
]


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("way", tiered(["option"], slow=["link", "folder"]))
def test_scratch_leaves_other_peoples_files_alone(workspace, way):
    disk = workspace.folder / ("store.duckdb.work" if way == "folder" else "disk")
    for name in OTHER_PEOPLES_FILES:
        workspace.write("theirs", disk / name)
    if way == "link":
        Path("store.duckdb.work").symlink_to(disk)
    options = ["--scratch", disk] if way == "option" else []
    for command in (
        ["run", workspace.scenario(PAPER)],
        ["check", "s.toml"],
        ["prune", "--keep", 1],
    ):
        assert workspace.cli(*command, *options).code == 0
    assert listing(disk) == sorted(OTHER_PEOPLES_FILES)


@pytest.mark.slow
def test_an_empty_scratch_root_that_the_user_made_is_kept(workspace):
    Path("store.duckdb.work").mkdir()
    workspace.divide(PAPER)
    assert workspace.scratch() == ["store.duckdb.work"]


def test_scratch_files_left_by_release_0_1_0_are_removed(workspace):
    for name in ("0123456789ab/players_0.parquet", "0123456789ab.lock"):
        workspace.write("", f"store.duckdb.work/{name}")
    workspace.divide(PAPER)
    assert listing(workspace.folder / "store.duckdb.work") == []


@pytest.mark.slow
@pytest.mark.skipif(not os.access("/dev/shm", os.W_OK), reason="needs a second file system")
def test_scratch_on_another_disk_serves_several_stores(workspace):
    with TemporaryDirectory(dir="/dev/shm") as disk:
        boltzdiv.run(workspace.scenario(PAPER), workspace.store, scratch=disk)
        with held(workspace.store), pytest.raises(boltzdiv.StoreBusyError):
            boltzdiv.run("s.toml", workspace.store, scratch=disk, force=True, lock_timeout=0)
        kept = listing(Path(disk))
        boltzdiv.run("s.toml", "other.duckdb", scratch=disk)
        assert kept == listing(Path(disk)) != []
    assert sorted(path.name for path in workspace.folder.iterdir()) == [
        "other.duckdb",
        "s.toml",
        "store.duckdb",
        "t.csv",
    ]


@pytest.mark.parametrize(("store", "folder"), tiered([(0o640, 0o750)], slow=[(0o600, 0o700)]))
def test_scratch_is_as_private_as_the_store_and_prune_clears_it(workspace, store, folder):
    workspace.divide(PAPER)
    workspace.store.chmod(store)
    with held(workspace.store), pytest.raises(boltzdiv.StoreBusyError):
        workspace.run(workspace.scenario(model__beta=0), lock_timeout=0)
    (part,) = workspace.folder.glob("*.work/*/players_*")
    assert (mode(part), mode(part.parent)) == (store, folder)
    assert (workspace.cli("prune", "--keep", 1).code, workspace.scratch()) == (0, [])


@pytest.mark.parametrize("name", tiered(["pay.csv"], slow=["pay.xlsx", "pay.parquet", "pay.html"]))
def test_writing_over_a_file_keeps_its_mode_and_its_links(workspace, name):
    workspace.divide(PAPER)
    real = workspace.write("old", f"payroll/{name}")
    real.chmod(0o600)
    Path(name).symlink_to(real)
    command = ["report", "--out"] if name.endswith("html") else ["export", "--to"]
    assert workspace.cli(*command, name).code == 0
    assert Path(name).is_symlink()
    assert mode(real) == 0o600
    assert real.stat().st_size > 100


@pytest.mark.slow
def test_published_parquet_keeps_its_mode(workspace):
    workspace.divide(PAPER, publish__parquet="bi")
    Path("bi/players.parquet").chmod(0o600)
    workspace.divide(publish__parquet="bi", model__beta=0)
    assert mode("bi/players.parquet") == 0o600


@pytest.mark.parametrize("run_again", tiered([False], slow=[True]))
def test_export_refuses_to_overwrite_an_input_that_was_renamed_within_its_glob(
    workspace, run_again
):
    workspace.write(PAPER + "6,x,1\n", "in/jan.csv")
    workspace.divide(players__source="in/*.csv", on_bad_rows="skip")
    Path("in/jan.csv").rename("in/feb.csv")
    if run_again:
        workspace.run("s.toml")
        assert workspace.rows("SELECT source FROM latest.rejects") == [("in/feb.csv",)]
    assert workspace.cli("export", "--to", "in/feb.csv").code == 2
    assert Path("in/feb.csv").read_text().startswith(PAPER)
    assert "its next run will read it" in workspace.cli("export", "--to", "in/new.csv").err


@pytest.mark.slow
def test_export_refuses_to_overwrite_the_input_of_a_project_that_has_moved(workspace):
    workspace.write(PAPER, "old/t.csv")
    workspace.run(workspace.scenario(file="old/s.toml"))
    shutil.move("old", "new")
    assert workspace.run("new/s.toml").reused
    assert workspace.cli("export", "--to", "new/t.csv").code == 2


@pytest.mark.slow
def test_a_database_that_this_process_has_open_stays_locked(workspace):
    other_process = [sys.executable, "-c", "import duckdb; duckdb.connect('in.duckdb')"]
    with duckdb.connect("in.duckdb") as con:
        con.execute(f"CREATE TABLE staff AS FROM '{workspace.write(PAPER)}'")
        assert workspace.divide(players__source="in.duckdb").players == 5
        assert workspace.cli("init", "in.duckdb").code == 0
        assert b"lock" in subprocess.run(other_process, capture_output=True, check=False).stderr
        con.execute("DELETE FROM staff WHERE id = 1")
        assert workspace.run("s.toml").players == 4


@pytest.mark.parametrize("folder", tiered(["what?"], slow=["back\\slash", os.fsdecode(b"caf\xe9")]))
def test_a_path_that_duckdb_cannot_open_works_for_all_but_the_store(workspace, folder):
    Path(folder).mkdir()
    pl.read_csv(workspace.write(PAPER)).write_parquet("t.parquet")
    Path("t.parquet").rename(f"{folder}/{folder}.parquet")
    scenario = workspace.scenario(
        file=f"{folder}/{folder}.toml", players__source="*.parquet", publish__parquet="bi"
    )
    assert workspace.cli("run", scenario).code == 0
    assert workspace.cli("export", "--to", f"{folder}/pay.csv").code == 0
    assert len(Path(folder, "pay.csv").read_text().splitlines()) == 6
    assert len(pl.read_parquet(Path(folder, "bi/players.parquet").read_bytes())) == 5
    workspace.store = Path(folder, "store.duckdb")
    result = workspace.cli("run", scenario)
    assert (result.code, "Choose another with --store" in result.err) == (2, True)


def test_another_run_may_remove_the_scratch_root_as_it_is_listed(workspace, monkeypatch):
    waiting = [workspace.folder / "store.duckdb.work"]
    waiting[0].mkdir()

    def removing_first(list_folder):
        def list_it(path="."):
            if path in waiting:
                waiting.pop().rmdir()
            return list_folder(path)

        return list_it

    for name in ("scandir", "listdir"):
        monkeypatch.setattr(os, name, removing_first(getattr(os, name)))
    assert (workspace.run(workspace.large_scenario(10, 2)).players, waiting) == (10, [])

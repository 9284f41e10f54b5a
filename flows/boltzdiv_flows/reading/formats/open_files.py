"""Get at a file that this process holds open, or whose name DuckDB cannot take."""

import subprocess
import sys
from pathlib import Path

from boltzdiv_sql.database import is_open_here

DIGEST = """import hashlib, sys
sys.stdout.buffer.write(hashlib.file_digest(open(sys.argv[1], "rb"), "sha256").digest())"""


def stand_in_for(path: Path, spare: Path) -> Path:
    """A copy or a link at `spare`."""
    is_held = is_open_here(path)
    for suffix in ("", ".wal"):
        real, stand_in = Path(f"{path}{suffix}"), Path(f"{spare}{suffix}")
        stand_in.unlink(missing_ok=True)
        if real.exists() and is_held:
            _apart("import shutil, sys; shutil.copyfile(*sys.argv[1:])", real, stand_in)
        elif real.exists():
            stand_in.symlink_to(real.absolute())
    return spare


def held_digest(path: Path) -> bytes:
    return _apart(DIGEST, path)


def _apart(script: str, *paths: Path) -> bytes:
    """In another process, so that this one keeps its locks on the files."""
    done = subprocess.run(
        [sys.executable, "-I", "-c", script, *paths], capture_output=True, check=False
    )
    if done.returncode:
        raise OSError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return done.stdout

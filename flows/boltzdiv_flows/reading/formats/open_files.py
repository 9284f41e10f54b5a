"""Read a file that this process may already have open, such as the caller's own DuckDB database.

POSIX releases all of a process's locks on a file as soon as it closes any descriptor of that file.
So a file that is already open here is only ever opened again by a subprocess.
"""

import hashlib
import subprocess
import sys
from pathlib import Path

from boltzdiv_sql.database import is_open_here, unsupported_in_path

DIGEST_SCRIPT = """import hashlib, sys
sys.stdout.buffer.write(hashlib.file_digest(open(sys.argv[1], "rb"), "sha256").digest())"""


def safe_path(path: Path, alias: Path) -> Path:
    """A path at which both Python and DuckDB can safely open the file.

    That is `path` itself, a copy at `alias` if the file is already open, or a symbolic link at
    `alias` if its name has a character that DuckDB cannot handle.
    """
    is_open = is_open_here(path)
    if not is_open and not unsupported_in_path(path):
        return path
    for suffix in ("", ".wal"):  # a DuckDB file needs its write-ahead log beside it
        source, target = Path(f"{path}{suffix}"), Path(f"{alias}{suffix}")
        target.unlink(missing_ok=True)
        if source.exists() and is_open:
            _run_in_subprocess("import shutil, sys; shutil.copyfile(*sys.argv[1:])", source, target)
        elif source.exists():
            target.symlink_to(source.absolute())
    return alias


def file_digest(path: Path) -> bytes:
    """The SHA-256 hash of the file's contents."""
    if is_open_here(path):
        return _run_in_subprocess(DIGEST_SCRIPT, path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _run_in_subprocess(script: str, *paths: Path) -> bytes:
    result = subprocess.run([sys.executable, "-I", "-c", script, *paths], capture_output=True)
    if result.returncode:
        raise OSError(result.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return result.stdout

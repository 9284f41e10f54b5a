"""A range of rows of a Parquet file or a clean text file, which a worker can read by itself."""

from dataclasses import dataclass, replace
from pathlib import Path

from boltzdiv_sql.database import Connection, file_literal

FILE = "\0"
"""The placeholder for the file in a piece's query."""


class UnreachableError(Exception):
    """This machine has no file at the piece's path, or has a different one."""


@dataclass(frozen=True)
class Piece:
    path: Path
    stamp: tuple[int, int]
    """The file's size and modification time when it was split."""
    query: str
    """For a Parquet file, `open` adds a condition on file_row_number."""
    is_text: bool
    start: int
    """`start` and `stop` count bytes in a text file, and rows in a Parquet file."""
    stop: int
    rows: int

    def open(self, con: Connection, relation: str, copy: Path) -> None:
        """Create a view of the piece. DuckDB cannot seek in text, so text is first copied to `copy`."""
        try:
            is_same = stamp_of(self.path) == self.stamp
        except (FileNotFoundError, PermissionError, NotADirectoryError):
            is_same = False
        if not is_same:
            raise UnreachableError
        query = self.query.replace(FILE, file_literal(copy if self.is_text else self.path))
        if self.is_text:
            with self.path.open("rb") as file:
                file.seek(self.start)
                copy.write_bytes(file.read(self.stop - self.start))
        else:
            query += f" WHERE file_row_number BETWEEN {self.start} AND {self.stop - 1}"
        con.execute(f"CREATE OR REPLACE VIEW {relation} AS {query}")


def merge_pieces(pieces: list[Piece], size: int) -> list[Piece]:
    """Merge one file's pieces so that each ends as near as it can to a multiple of `size` rows."""
    merged: dict[int, Piece] = {}
    row = 0
    for piece in pieces:
        row += piece.rows
        number = (row - piece.rows // 2) // size
        if earlier := merged.get(number):
            piece = replace(earlier, stop=piece.stop, rows=earlier.rows + piece.rows)
        merged[number] = piece
    return list(merged.values())


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns

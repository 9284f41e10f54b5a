"""A stretch of a Parquet file or of a clean text file, which any worker can read by itself."""

from dataclasses import dataclass, replace
from pathlib import Path

from boltzdiv_sql.database import Connection, file_literal

FILE = "\0"
"""In a piece's query, stands for its file."""


class UnreachableError(Exception):
    """The file is not there, or is not the one that was cut."""


@dataclass(frozen=True)
class Piece:
    path: Path
    stamp: tuple[int, int]
    query: str
    """For a Parquet file, it has a condition on file_row_number added."""
    is_text: bool
    start: int
    """In bytes of text or in rows, as is the next."""
    stop: int
    rows: int

    def open(self, con: Connection, relation: str, spare: Path) -> None:
        """As a view. DuckDB cannot start in the middle of a text file, so that is copied to `spare`."""
        try:
            is_same = stamp_of(self.path) == self.stamp
        except (FileNotFoundError, PermissionError, NotADirectoryError):
            is_same = False
        if not is_same:
            raise UnreachableError
        query = self.query.replace(FILE, file_literal(spare if self.is_text else self.path))
        if self.is_text:
            with self.path.open("rb") as file:
                file.seek(self.start)
                spare.write_bytes(file.read(self.stop - self.start))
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
    found = path.stat()
    return found.st_size, found.st_mtime_ns

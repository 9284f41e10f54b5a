"""A report or an export must not take the place of anything that a run depends on."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.files import would_include
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import Connection
from boltzdiv_sql.runs import inputs_of

log = logging.getLogger("boltzdiv")


def make_way(con: Connection, path: Path, store: Path) -> None:
    if re.fullmatch(r"\w\w+:", path.parts[0] if path.parts else ""):
        raise InputError(
            f"{str(path).replace(':/', '://', 1)} is a URL. Name a local file; publish.parquet writes to S3."
        )
    real, runs = path.resolve(), inputs_of(con)
    # A file may have been renamed within a scenario's glob since its last run.
    globs = {
        pattern
        for files, config in runs
        for pattern in _sources(config)
        if any(
            would_include(SourceSpec(Path(files[0]).parent, pattern), place)
            for place in (real, path.parent.resolve() / path.name)
        )
    }
    was_read = any(str(real) in files for files, _ in runs)
    if real == store or was_read or (real.exists() and (globs or not real.is_file())):
        raise InputError(f"{path} is a folder, the store or a run's input. Name another file.")
    for pattern in sorted(globs):
        log.warning(
            "%s matches the source %r, so its next run will read it. Move it.", path, pattern
        )
    real.parent.mkdir(parents=True, exist_ok=True)


def _sources(keys: Any) -> Iterator[str]:
    if isinstance(keys, dict) and isinstance(keys.get("source"), str):
        yield keys["source"]
    for section in keys.values() if isinstance(keys, dict) else keys:
        if isinstance(section, dict | list):
            yield from _sources(section)

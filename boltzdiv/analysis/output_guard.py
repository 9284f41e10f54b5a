"""Keep a report, export or chart from overwriting the store or a run's input."""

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


def prepare_output_path(con: Connection, path: Path, store: Path) -> None:
    """Raise InputError if `path` must not be written, and otherwise create its folder."""
    if re.fullmatch(r"\w\w+:", path.parts[0] if path.parts else ""):
        url = str(path).replace(":/", "://", 1)
        raise InputError(f"{url} is a URL. Name a local file; publish.parquet writes to S3.")
    resolved, runs = path.resolve(), inputs_of(con)
    was_read = any(str(resolved) in files for files, _ in runs)
    # An input may have been renamed since the last run and still match the scenario's glob.
    # A run's first file is its scenario, and the patterns are relative to that.
    matching = {
        pattern
        for files, config in runs
        for pattern in _source_patterns(config)
        for candidate in (resolved, path.parent.resolve() / path.name)
        if would_include(SourceSpec(Path(files[0]).parent, pattern), candidate)
    }
    if (
        resolved == store
        or was_read
        or (resolved.exists() and (matching or not resolved.is_file()))
    ):
        raise InputError(f"{path} is a folder, the store or a run's input. Name another file.")
    for pattern in sorted(matching):
        log.warning(
            "%s matches the source %r, so its next run will read it. Move it.", path, pattern
        )
    resolved.parent.mkdir(parents=True, exist_ok=True)


def _source_patterns(section: Any) -> Iterator[str]:
    """Yield the value of every `source` key in a scenario, at any depth."""
    if isinstance(section, dict) and isinstance(section.get("source"), str):
        yield section["source"]
    for child in section.values() if isinstance(section, dict) else section:
        if isinstance(child, dict | list):
            yield from _source_patterns(child)

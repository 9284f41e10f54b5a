"""Boltzmann fair division: divide a pool among very many people."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import BoltzdivError, InputError, StoreBusyError

if TYPE_CHECKING:
    from boltzdiv.division import Division, Divisions, divide, divide_groups
    from boltzdiv.running import run
    from boltzdiv_flows.summary import RunSummary

__all__ = [
    "BoltzdivError",
    "Division",
    "Divisions",
    "InputError",
    "RunSummary",
    "StoreBusyError",
    "divide",
    "divide_groups",
    "run",
]

# Imported on first use, so that `boltzdiv --help` loads neither NumPy nor DuckDB.
_HOMES = {
    "Division": "boltzdiv.division",
    "Divisions": "boltzdiv.division",
    "divide": "boltzdiv.division",
    "divide_groups": "boltzdiv.division",
    "run": "boltzdiv.running",
    "RunSummary": "boltzdiv_flows.summary",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("boltzdiv")
    if name not in _HOMES:
        raise AttributeError(f"module 'boltzdiv' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

"""Boltzmann fair division: divide a pool among very many people.

Start with `run`, which divides as a scenario says and stores the result, and `results`, which
opens a stored run. `divide` works on plain arrays, with no files.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import BoltzdivError, HeldError, InputError, StoreBusyError

if TYPE_CHECKING:
    from boltzdiv.analysis.check import Checked
    from boltzdiv.analysis.compare import Comparison
    from boltzdiv.analysis.explain import Explanation
    from boltzdiv.analysis.seek import Sought
    from boltzdiv.division import Division, Divisions, divide, divide_groups
    from boltzdiv.new_scenario.draft import init
    from boltzdiv.scenario_api import check, run, seek, sweep
    from boltzdiv.serving import serve
    from boltzdiv.stored import Results, approve, prune, results, runs, sql
    from boltzdiv_flows.job.summary import RunSummary

__all__ = [
    "BoltzdivError",
    "Checked",
    "Comparison",
    "Division",
    "Divisions",
    "Explanation",
    "HeldError",
    "InputError",
    "Results",
    "RunSummary",
    "Sought",
    "StoreBusyError",
    "approve",
    "check",
    "divide",
    "divide_groups",
    "init",
    "prune",
    "results",
    "run",
    "runs",
    "seek",
    "serve",
    "sql",
    "sweep",
]

# Each module is imported on first use, so that `boltzdiv --help` loads neither NumPy nor DuckDB.
_NAMES_BY_MODULE = {
    "boltzdiv.division": ["Division", "Divisions", "divide", "divide_groups"],
    "boltzdiv.new_scenario.draft": ["init"],
    "boltzdiv.analysis.check": ["Checked"],
    "boltzdiv.analysis.compare": ["Comparison"],
    "boltzdiv.analysis.explain": ["Explanation"],
    "boltzdiv.analysis.seek": ["Sought"],
    "boltzdiv.scenario_api": ["check", "run", "seek", "sweep"],
    "boltzdiv.serving": ["serve"],
    "boltzdiv.stored": ["Results", "approve", "prune", "results", "runs", "sql"],
    "boltzdiv_flows.job.summary": ["RunSummary"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("boltzdiv")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'boltzdiv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""The Prefect flow. Deployments name it as `boltzdiv.flow.run_scenario`."""

from boltzdiv_flows.runners.prefect_settings import set_defaults

set_defaults()  # Prefect reads its settings when it is imported

# ruff: noqa: E402
from pathlib import Path
from typing import Any, TypeVar

from prefect import Flow, flow
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from boltzdiv_errors import InputError, printable
from boltzdiv_flows import pipeline
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.runners.dask_tasks import DaskRunner
from boltzdiv_flows.runners.prefect_tasks import PrefectRunner
from boltzdiv_flows.runners.redaction import run_flow_redacted, unwrap_error
from boltzdiv_flows.runners.zombie_runs import holding_run_lock
from boltzdiv_flows.scenario.addresses import redacted
from boltzdiv_flows.scenario.load import ScenarioInput, read_scenario_input, toml_value

FlowType = TypeVar("FlowType", bound=Flow[..., Any])


def _hide_passwords(wrapped: FlowType) -> FlowType:
    """Prefect stores a run's parameters, and a URL in `scenario` or `set` may hold a password.

    `with_options` builds a new Flow, which must hide them too.
    """
    serialize, with_options = wrapped.serialize_parameters, wrapped.with_options
    vars(wrapped)["serialize_parameters"] = lambda parameters: redacted(serialize(parameters))
    vars(wrapped)["with_options"] = lambda **options: _hide_passwords(with_options(**options))
    return wrapped


def _run_name() -> str:
    scenario = flow_run.parameters["scenario"]
    if isinstance(scenario, dict):
        return str(scenario.get("name", "scenario"))
    return Path(scenario).stem


@_hide_passwords
@flow(name="boltzdiv", flow_run_name=_run_name, persist_result=False)
def run_scenario(
    scenario: str | dict[str, Any],
    store: str,
    force: bool = False,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    dask: str | None = None,
    set: dict[str, Any] | None = None,
    scratch: str | None = None,
) -> RunSummary:
    """Run a scenario as a Prefect flow, and publish the result to the store.

    Give absolute paths, since a Prefect worker may run in any folder.

    Parameters
    ----------
    scenario : str or dict
        The path of a TOML scenario file, or a dict with the same keys. Prefect stores a flow's
        parameters, so give data frames to `boltzdiv.run` instead.
    store : str
        The path of the DuckDB file that holds the runs.
    set : dict, optional
        Scenario keys to change, by dotted name, as in ``{"pool.total": 2e6}``.
    force, lock_timeout, memory_limit, batch_rows, threads, dask, scratch
        As in `boltzdiv.run`.

    Returns
    -------
    RunSummary
        The run's totals and warnings.

    Raises
    ------
    BoltzdivError
        In the same cases as `boltzdiv.run`. The message quotes no rows, since Prefect stores it.

    Examples
    --------
    >>> from pathlib import Path
    >>> from boltzdiv.flow import run_scenario
    >>> table = Path("staff.csv").absolute()
    >>> _ = table.write_text("rating\\n4\\n3\\n")
    >>> players = {"source": str(table), "potential": "rating", "need": 50}
    >>> store = str(table.with_name("boltzdiv.duckdb"))
    >>> summary = run_scenario({"players": players, "pool": {"total": 100}}, store)
    >>> summary.players, summary.pool
    (2, 100.0)
    """

    def body() -> RunSummary:
        given = read_scenario_input(scenario, set)
        settings = Settings.of(
            store, force, lock_timeout, memory_limit, batch_rows, threads, scratch
        )
        runner = DaskRunner(dask) if dask else PrefectRunner()
        with holding_run_lock(settings):
            return pipeline.run_scenario(given, settings, runner)

    summary = run_flow_redacted(body)
    # Indented as code, so that no name is read as Markdown. Warnings may quote rows, so they are
    # only counted.
    text = "\n".join(f"    {line}" for line in str(summary).splitlines())
    if summary.warnings:
        text += f"\n\nWarnings: {len(summary.warnings)}. `boltzdiv report` lists them."
    create_markdown_artifact(text, key="boltzdiv-summary", description="Summary of the run")
    return summary


def run_as_flow(given: ScenarioInput, settings: Settings, dask: str | None) -> RunSummary:
    """Call the flow from outside Prefect. Such a caller gets the original, unredacted errors."""
    with unwrap_error():
        summary: RunSummary = run_scenario(**flow_parameters(given, settings, dask))
    return summary


def flow_parameters(given: ScenarioInput, settings: Settings, dask: str | None) -> dict[str, Any]:
    """The arguments of `run_scenario`, as values that Prefect can store as JSON."""
    if isinstance(given.keys, Path) and printable(path := given.keys.absolute()) != str(path):
        raise InputError(
            f"{printable(path)} has bytes that are not UTF-8, which Prefect cannot take. Rename it."
        )
    scenario = toml_value(given.keys.absolute() if isinstance(given.keys, Path) else given.keys)
    changes = {key: toml_value(value) for key, value in given.changes.items()}
    others = {"scenario": scenario, "dask": dask, "set": changes or None}
    return {name: toml_value(value) for name, value in vars(settings).items()} | others

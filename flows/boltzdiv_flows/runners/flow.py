"""The Prefect flow. Deployments name it as `boltzdiv.flow.run_scenario`."""

from boltzdiv_flows.runners.prefect_settings import set_defaults

set_defaults()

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
from boltzdiv_flows.runners.redaction import as_flow, revealed
from boltzdiv_flows.runners.zombie_runs import alive
from boltzdiv_flows.scenario.addresses import public
from boltzdiv_flows.scenario.load import ScenarioInput, plain, read_scenario_input

Wrapped = TypeVar("Wrapped", bound=Flow[..., Any])


def _discreet(wrapped: Wrapped) -> Wrapped:
    """Prefect records a run's parameters, and a dict or `set` may hold a password."""
    serialize = wrapped.serialize_parameters
    vars(wrapped)["serialize_parameters"] = lambda parameters: public(serialize(parameters))
    return wrapped


def _run_name() -> str:
    scenario = flow_run.parameters["scenario"]
    return (
        str(scenario.get("name", "scenario")) if isinstance(scenario, dict) else Path(scenario).stem
    )


@_discreet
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
    """Divide as the scenario says, with the keys in `set` changed. Give absolute paths."""

    def steps() -> RunSummary:
        given = read_scenario_input(scenario, set)
        settings = Settings.of(
            store, force, lock_timeout, memory_limit, batch_rows, threads, scratch
        )
        with alive(settings):
            return pipeline.run_scenario(
                given, settings, DaskRunner(dask) if dask else PrefectRunner()
            )

    summary = as_flow(steps)
    # Indented as code, so that no name is read as Markdown. Warnings may quote the file.
    text = "\n".join(f"    {line}" for line in str(summary).splitlines())
    if summary.warnings:
        text += f"\n\nWarnings: {len(summary.warnings)}. `boltzdiv report` lists them."
    create_markdown_artifact(text, key="boltzdiv-summary", description="Summary of the run")
    return summary


def run_as_flow(given: ScenarioInput, settings: Settings, dask: str | None) -> RunSummary:
    """For a caller that is no flow itself, and so may see the real error."""
    with revealed():
        summary: RunSummary = run_scenario(**flow_parameters(given, settings, dask))
    return summary


def flow_parameters(given: ScenarioInput, settings: Settings, dask: str | None) -> dict[str, Any]:
    if isinstance(given.keys, Path) and printable(path := given.keys.absolute()) != str(path):
        raise InputError(
            f"{printable(path)} has bytes that are not UTF-8, which Prefect cannot take. Rename it."
        )
    scenario = str(given.keys.absolute()) if isinstance(given.keys, Path) else plain(given.keys)
    changes = {key: plain(value) for key, value in given.changes.items()}
    own = {"scenario": scenario, "dask": dask, "set": changes or None}
    return {name: plain(value) for name, value in vars(settings).items()} | own

"""The Prefect flow. Deployments name it as `boltzdiv.flow.run_scenario`."""

from boltzdiv_flows.prefect_settings import set_defaults

set_defaults()

# ruff: noqa: E402
from contextlib import ExitStack
from pathlib import Path

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from boltzdiv.running import require_dask
from boltzdiv_flows import pipeline
from boltzdiv_flows.job import Settings
from boltzdiv_flows.prefect_runner import PrefectRunner, discreetly
from boltzdiv_flows.summary import RunSummary


def _run_name() -> str:
    return Path(flow_run.parameters["scenario"]).stem


@flow(name="boltzdiv", flow_run_name=_run_name, persist_result=False)
def run_scenario(
    scenario: str,
    store: str,
    force: bool = False,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    dask: str | None = None,
) -> RunSummary:
    """Divide as the scenario file says and publish the run. Give absolute paths."""

    def steps() -> RunSummary:
        if dask:
            require_dask()
        settings = Settings(Path(store), force, lock_timeout, memory_limit, batch_rows, threads)
        with ExitStack() as stack:
            return pipeline.run_scenario(Path(scenario), settings, PrefectRunner(stack, dask))

    summary = discreetly(steps)
    # Indented as code, so that no name is read as Markdown. Warnings may quote the file.
    text = "\n".join(f"    {line}" for line in str(summary).splitlines())
    if summary.warnings:
        text += f"\n\nWarnings: {len(summary.warnings)}. `boltzdiv report` lists them."
    create_markdown_artifact(text, key="boltzdiv-summary", description="Summary of the run")
    return summary

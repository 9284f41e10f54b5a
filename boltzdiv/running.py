"""Run a scenario: directly, or through the Prefect flow."""

import os
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from boltzdiv_errors import BoltzdivError, InputError
from boltzdiv_flows import pipeline
from boltzdiv_flows.job import Settings
from boltzdiv_flows.prefect_settings import configured_server
from boltzdiv_flows.summary import RunSummary


def run(
    scenario_path: str | os.PathLike[str],
    store: str | os.PathLike[str] = Settings.store,
    *,
    force: bool = False,
    prefect: bool = False,
    dask: str | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
) -> RunSummary:
    """Divide as the scenario file says, and publish the run to the store.

    It goes through the Prefect flow if a server is configured, or `prefect` or `dask` is given.
    The other options are those of `boltzdiv run`. Print the result for the summary.
    """
    settings = Settings(Path(store), force, lock_timeout, memory_limit, batch_rows, threads)
    if dask:
        require_dask()
    server = configured_server()
    if not (prefect or dask or server):
        return pipeline.run_scenario(Path(scenario_path), settings)

    from boltzdiv.flow import run_scenario
    from boltzdiv_flows.prefect_runner import revealed

    if server:
        require_server(server)
    with revealed():
        summary: RunSummary = run_scenario(**flow_parameters(Path(scenario_path), settings, dask))
    return summary


def flow_parameters(scenario: Path, settings: Settings, dask: str | None) -> dict[str, Any]:
    paths = {"scenario": str(scenario.absolute()), "store": str(settings.store)}
    return asdict(settings) | paths | {"dask": dask}


def require_dask() -> None:
    if find_spec("prefect_dask") is None:
        raise InputError(
            "--dask needs the extra boltzdiv[dask]. Install it with: pip install 'boltzdiv[dask]' "
            "(in a checkout: pip install '.[dask]')."
        )


def require_server(address: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise BoltzdivError(
                f"The Prefect server at {address} does not answer ({error}). Start it, or set "
                "PREFECT_API_URL to nothing to run without it."
            )

"""Before step 1: load the scenario, fingerprint its input, and take a scratch folder."""

import hashlib
import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from boltzdiv_flows.job.scratch import scratch_folder
from boltzdiv_flows.job.settings import Job, Settings, current_version
from boltzdiv_flows.reading.files import Snapshot
from boltzdiv_flows.scenario.load import ScenarioInput, load_scenario
from boltzdiv_flows.steps.ingest.prior_runs import find_runs
from boltzdiv_flows.steps.publish.checks import consulted
from boltzdiv_flows.steps.publish.destinations import check_destinations, check_rows_folder


def new_job(given: ScenarioInput, settings: Settings, trial: str | None = None) -> Job:
    return Job(load_scenario(given), settings, Path(), trial=trial)


def with_scratch_folder(job: Job, snapshot: Snapshot, stack: ExitStack) -> Job:
    """The job with its fingerprint, and a folder that lasts as long as the stack."""
    check_rows_folder(job.scenario)
    if not job.trial:
        check_destinations(job.scenario)
    job = with_fingerprint(job, snapshot, find_runs(job))
    name, wanted = (
        "" if job.trial else job.scenario.name,
        "" if job.settings.force else job.fingerprint,
    )
    return replace(job, folder=stack.enter_context(scratch_folder(job.settings, name, wanted)))


def with_fingerprint(job: Job, snapshot: Snapshot, joined: dict[str, str]) -> Job:
    scenario, digest = job.scenario, _hash([snapshot.digest, joined]) if joined else snapshot.digest
    digest = _hash([digest, snapshot.objects]) if snapshot.objects else digest
    digest = "" if any(spec.is_postgres for spec in scenario.sources) else digest
    config = json.dumps(json.loads(scenario.config), sort_keys=True)
    parts = [
        digest,
        snapshot.labels,
        scenario.name,
        config,
        scenario.good_names,
        str(scenario.parquet),
        *([str(scenario.rows)] if scenario.rows else []),
        *consulted(job),
    ]
    fingerprint = _hash([*parts, current_version()])
    return replace(
        job, inputs=snapshot.paths, joined_runs=joined, input_hash=digest, fingerprint=fingerprint
    )


def _hash(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

"""Build the job for a run: load the scenario, compute its fingerprint, and claim a scratch folder."""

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
from boltzdiv_flows.steps.publish.checks import user_table_digests
from boltzdiv_flows.steps.publish.destinations import check_destinations, check_rows_folder


def new_job(given: ScenarioInput, settings: Settings, trial: str | None = None) -> Job:
    """Load the scenario. The job has no fingerprint or folder until `with_scratch_folder`."""
    return Job(load_scenario(given), settings, Path(), trial=trial)


def with_scratch_folder(job: Job, snapshot: Snapshot, stack: ExitStack) -> Job:
    """Check the destinations, and give the job its fingerprint and a folder that lasts as `stack` does.

    If an earlier attempt with this fingerprint was solved but not stored, its folder is taken over.
    """
    check_rows_folder(job.scenario)
    if not job.trial:
        check_destinations(job.scenario)
    job = with_fingerprint(job, snapshot, find_runs(job))
    name = "" if job.trial else job.scenario.name
    resumable = "" if job.settings.force else job.fingerprint
    return replace(job, folder=stack.enter_context(scratch_folder(job.settings, name, resumable)))


def with_fingerprint(job: Job, snapshot: Snapshot, joined_runs: dict[str, str]) -> Job:
    """Add the hash of the input, and the fingerprint: a hash of all that decides whether to reuse a run."""
    scenario, input_hash = job.scenario, snapshot.digest
    for other_input in (joined_runs, snapshot.objects):
        if other_input:
            input_hash = _sha256([input_hash, other_input])
    if any(spec.is_postgres for spec in scenario.sources):  # a database's contents are not hashed
        input_hash = ""
    config = json.dumps(json.loads(scenario.config), sort_keys=True)
    parts = [input_hash, snapshot.labels, scenario.name, config, scenario.good_names]
    parts += [
        str(scenario.parquet),
        str(scenario.rows),
        *user_table_digests(job),
        current_version(),
    ]
    job = replace(job, inputs=snapshot.paths, joined_runs=joined_runs)
    return replace(job, input_hash=input_hash, fingerprint=_sha256(parts))


def _sha256(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()

#!/bin/sh
# Create the work pool and its queue, and deploy prefect.yaml. Safe to run again.
set -eu
: "${PREFECT_API_URL:?give the address of the Prefect server}"
: "${BOLTZDIV_SCENARIO:?give the absolute path of the scenario file}"
: "${BOLTZDIV_STORE:?give the absolute path of the store}"
cd "$(dirname "$0")"

prefect --no-prompt work-pool create boltzdiv --type process --overwrite
prefect work-queue inspect main-store --pool boltzdiv >/dev/null 2>&1 ||
    prefect work-queue create main-store --pool boltzdiv
# Prefect would count a killed run against a limit on the queue for ever.
prefect work-queue clear-concurrency-limit main-store --pool boltzdiv
prefect --no-prompt deploy --all --prefect-file prefect.yaml

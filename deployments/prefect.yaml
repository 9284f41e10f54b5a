# One scheduled scenario. Set BOLTZDIV_SCENARIO and BOLTZDIV_STORE to absolute paths, since a worker
# runs in a temporary folder, and then: prefect deploy --all --prefect-file deployments/prefect.yaml
name: boltzdiv

# The flow is installed with the package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: redistribution
    entrypoint: boltzdiv.flow.run_scenario
    parameters:
      scenario: "{{ $BOLTZDIV_SCENARIO }}"
      store: "{{ $BOLTZDIV_STORE }}"
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    # Set no limit here or on the queue, since Prefect would count a killed run against it for ever.
    # The worker's --limit 1 runs one flow at a time.
    concurrency_limit: null
    work_pool:
      name: boltzdiv
      work_queue_name: main-store

"""Where the steps run: on this machine, as Prefect tasks, or on a Dask cluster.

- `local`, `prefect_tasks` and `dask_tasks` each implement the Runner of `job/runner.py`.
- `worker_pool` runs a step in threads, or in the processes of `process_pool`.
- `flow` is the Prefect flow, and `prefect_settings` finds out whether a server is configured.
- `redaction` keeps players' data out of Prefect, and `zombie_runs` marks killed runs as crashed.
- `schedule`, `cron`, `server` and `parent_watchdog` implement `boltzdiv serve`.
- `environment` sets environment variables for child processes.
"""

"""Where the steps run: on this machine, as Prefect tasks, or on a Dask cluster."""

"""The Prefect flow. Deployments name it as `boltzdiv.flow.run_scenario`."""

from boltzdiv_flows.runners.flow import run_scenario

__all__ = ["run_scenario"]

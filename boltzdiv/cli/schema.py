"""The command `boltzdiv schema`."""

import json
from argparse import ArgumentParser, Namespace

HELP = "print the JSON Schema of scenario files, for editors"


def configure(parser: ArgumentParser) -> None:
    """This command has no options."""


def execute(args: Namespace) -> None:
    from boltzdiv_flows.scenario.json_schema import scenario_schema

    print(json.dumps(scenario_schema(), indent=2))

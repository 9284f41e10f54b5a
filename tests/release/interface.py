"""Describe the public functions, classes and commands, so that two releases can be compared.

Run with a release installed, this prints that release's file, such as 0.2.0-interface.json.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys

import boltzdiv
from boltzdiv.cli import main


def parameters(function):
    """The positional parameters in order, the keywords, and those that a caller must give."""
    found = inspect.signature(function).parameters.values()
    return {
        "positional": [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD],
        "keywords": [p.name for p in found if p.kind is p.KEYWORD_ONLY],
        "required": [p.name for p in found if p.default is p.empty and p.kind is not p.VAR_KEYWORD],
    }


def attributes(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else []
    names = {*dir(cls), *(field.name for field in fields)} - {*dir(Exception)}
    return sorted(name for name in names if not name.startswith("_"))


def help_text(*command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return out.getvalue()


def flags(command):
    return sorted(set(re.findall(r"^  (--[a-z-]+)", help_text(command), re.M)))


def describe():
    public = {name: getattr(boltzdiv, name) for name in boltzdiv.__all__}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    for name in attributes(boltzdiv.Results):
        if inspect.isfunction(method := getattr(boltzdiv.Results, name, None)):
            functions[f"Results.{name}"] = method
    commands = re.findall(r"^    ([a-z]+) ", help_text(), re.M)
    return {
        "functions": {name: parameters(function) for name, function in functions.items()},
        "classes": {name: attributes(cls) for name, cls in public.items() if inspect.isclass(cls)},
        "commands": {command: flags(command) for command in commands},
    }


if __name__ == "__main__":
    parts = (
        f"{json.dumps(kind)}: {{\n"
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(part)}" for name, part in named.items())
        + "}"
        for kind, named in describe().items()
    )
    sys.stdout.write("{" + ",\n".join(parts) + "}\n")

"""Every public name has a complete NumPy-style docstring, and the examples in them work."""

import dataclasses
import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest

import boltzdiv
from servers import free_port
from tiers import tiered

CLASSES = [name for name in boltzdiv.__all__ if inspect.isclass(getattr(boltzdiv, name))]
METHODS = [
    f"boltzdiv:{name}.{method}"
    for name in CLASSES
    for method, member in vars(getattr(boltzdiv, name)).items()
    if not method.startswith("_") and inspect.isroutine(member)
]
FUNCTIONS = [f"boltzdiv:{name}" for name in boltzdiv.__all__ if name not in CLASSES]
FUNCTIONS += [*METHODS, "boltzdiv.cli:main"]
FLOW = "boltzdiv.flow:run_scenario"
START_A_SERVER = ["boltzdiv:serve", FLOW]


def function_named(name):
    found = resolve_name(name)
    return found.fn if name == FLOW else found


def section(documented, title):
    """Return the text under one heading of a docstring, or "" if there is none."""
    pattern = rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)"
    match = re.search(pattern, inspect.getdoc(documented), re.M | re.S)
    return match[1] if match else ""


def described_names(text):
    """Return the names in each line `a, b : type` that has an indented description below it."""
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?\n +\S", text, re.M)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", tiered(FUNCTIONS, slow=[FLOW]))
def test_a_function_documents_its_parameters_and_result_and_has_an_example(name):
    function = function_named(name)
    signature = inspect.signature(function)
    assert described_names(section(function, "Parameters")) == {*signature.parameters} - {"self"}
    assert bool(section(function, "Returns")) == (signature.return_annotation is not None)
    examples = doctest.DocTestParser().get_examples(section(function, "Examples"))
    assert any(f"{function.__name__}(" in example.source for example in examples)
    assert any(example.want for example in examples)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_its_attributes(name):
    cls = getattr(boltzdiv, name)
    assert cls.__doc__
    if dataclasses.is_dataclass(cls):
        attributes = [field.name for field in dataclasses.fields(cls)]
        attributes += [key for key, value in vars(cls).items() if isinstance(value, property)]
        public = {attribute for attribute in attributes if not attribute.startswith("_")}
        assert described_names(section(cls, "Attributes")) == public


@pytest.mark.parametrize(
    "name", tiered([name for name in FUNCTIONS if name not in START_A_SERVER], slow=START_A_SERVER)
)
def test_the_examples_give_what_they_show(workspace, empty_store, name):
    Path("boltzdiv.duckdb").write_bytes(
        empty_store
    )  # Creating a store would take most of the time.
    docstring = inspect.getdoc(function_named(name))
    if name in START_A_SERVER:  # Prefect keeps global state, so these get a process of their own.
        workspace.write(docstring.replace("port=4321", f"port={free_port()}"), "example.txt")
        environment = os.environ | {"PREFECT_HOME": str(workspace.folder / "prefect")}
        command = [sys.executable, "-m", "doctest", "example.txt"]
        process = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=600
        )
        assert process.returncode == 0, process.stdout + process.stderr
    else:
        examples, report = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0), []
        doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
        assert not report, "".join(report)

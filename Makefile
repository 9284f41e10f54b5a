PYTHON ?= python3
BIN := .venv/bin
UV := $(shell command -v uv 2>/dev/null || echo $(BIN)/uv)

.PHONY: demo test test-slow test-long lint bench docs install

demo: install
	$(BIN)/boltzdiv run data/us-family-support.toml --prefect

test: install
	$(BIN)/pytest -n auto --dist worksteal -m "not slow and not long"

test-slow: install
	$(BIN)/pytest -n auto --dist worksteal -m "slow and not long"

test-long: install
	$(BIN)/pytest -n auto --dist worksteal -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: install
	$(BIN)/python benchmarks/engine.py
	$(BIN)/python benchmarks/pipeline.py $(BENCH)

docs: install
	$(BIN)/python docs/make_dictionary.py

install: .venv/.synced

# --inexact keeps uv itself, where it was installed into the environment.
.venv/.synced: pyproject.toml uv.lock
	test -x $(UV) || { $(PYTHON) -m venv .venv && $(BIN)/python -m pip install --quiet uv; }
	$(UV) sync --frozen --inexact --all-extras --python $(PYTHON)
	touch $@

# Each target first sets up .venv with the pinned packages. PYTHON must be 3.11 or later.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: paper test lint bench reference lock

paper: .venv/installed
	$(BIN)/snakemake --cores $(CORES)

test: .venv/installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow

# All of benchmarks/, or some: make bench ARGS="baseline threads"
bench: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

# Rewrite docs/study-file.md and config/study.schema.json from the model that validates.
reference: .venv/installed
	$(BIN)/python -m chhs_core.spec.reference

# Pin the newest versions that pyproject.toml allows. Use the oldest supported Python.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet --editable ".[test,lint,bench]"
	build/lock/bin/pip list --format freeze --exclude chhs --exclude pip --exclude setuptools \
		> requirements.lock

.venv/installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chhs needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable ".[test,lint,bench]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS ?= 1
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: demo test test-postgres15 lint bench soak world lock released-dump

demo: .venv/runtime.stamp
	@$(BIN)/trackline demo

test: .venv/development.stamp
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

# Every test that uses a database, on a throwaway external server of the oldest supported version.
POSTGRES15 ?= /usr/lib/postgresql/15/bin
test-postgres15: .venv/development.stamp
	.ci/with-postgres $(POSTGRES15) $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal -m database

lint: .venv/development.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/development.stamp .venv/benchmark.stamp .venv/peers/installed
	$(BIN)/python -m benchmarks

# skfolio brings its own build of cvxpy, so it gets an environment of its own.
.venv/peers/installed: requirements/peers.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --no-deps --requirement $<
	@touch $@

# Seeds of the simulated world, such as SEEDS=17 or SEEDS=0-99,140. One seed alone also prints its story.
SEEDS ?= 0-199
DAYS ?= 60
world: .venv/development.stamp
	TRACKLINE_TEST_SEEDS=$(SEEDS) TRACKLINE_TEST_DAYS=$(DAYS) \
		$(BIN)/python -m pytest tests/system/world -k invariants_hold --tb=short \
		$(if $(findstring -,$(SEEDS)),--numprocesses=auto --dist=worksteal --show-capture=no,--capture=no)

# The world, and the fault tests at full length.
soak: world
	TRACKLINE_TEST_SOAK=1 $(BIN)/python -m pytest tests/system/test_faults.py

# Follows pyproject.toml, and keeps each pinned version that still fits. UPGRADE=--upgrade moves them all.
LOCK := $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --fork-strategy fewest \
	--no-header --no-annotate
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(LOCK) $(UPGRADE) --all-extras --group development --output-file requirements/development.txt
	rm -f requirements/runtime.txt
	$(LOCK) --group build --constraint requirements/development.txt --output-file requirements/runtime.txt

# Once per release: a small database as this release writes it, which later releases must upgrade.
released-dump: .venv/development.stamp
	$(BIN)/python -m tests.released.record

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trackline needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/%.stamp: requirements/%.txt pyproject.toml | $(BIN)/python
	@echo "Installing the $* packages into .venv; the first time takes a minute or two."
	@$(BIN)/python -m pip install --quiet --no-deps --requirement $<
	@$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@$(BIN)/python -m compileall -q schemas service db jobs
	@touch $@

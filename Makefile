PYTHON ?= python3
BIN := .venv/bin
# Many tests wait for other processes, so four workers suit two cores.
WORKERS ?= 4
PARALLEL := --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder
# `make check` runs the tests in these folders that start no process and are not marked as large.
CHECKED := algorithms cli estimation formats model result runtime scenario sensing solvers \
	timeline tracking transport

.PHONY: demo check test soak mutation bytecode test-arm64 test-oldest lint docs clean

demo: .venv/.installed
	$(BIN)/motefleet launch tracking-moving duration:=20 --dashboard

check: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile --in-process -m 'not large' -rfE $(CHECKED:%=tests/%)

test: bytecode
	$(BIN)/pytest $(PARALLEL)

# The seeded tests at full size. It takes about half an hour.
soak: bytecode
	$(BIN)/pytest $(PARALLEL) --soak

# How many small wrong changes the tests catch. For options: make mutation ARGS=--help
mutation: .venv/.installed-dev
	$(BIN)/python -m tests.mutation $(ARGS)

# The tests start hundreds of interpreters. Under PYTHONDONTWRITEBYTECODE each would compile anew.
bytecode: .venv/.installed-dev
	$(BIN)/python -m compileall -q node tools

# A node from the arm64 bundle, under qemu-user. It needs root, apt and qemu-user-static.
test-arm64: .venv/.installed-dev
	$(BIN)/pytest tests/deploy/arm64.py

# The node's tests, with each dependency at the lower bound that pyproject.toml gives it.
OLDEST := .venv/oldest
NODE_TESTS := model solvers algorithms estimation sensing tracking transport runtime client
test-oldest: | $(BIN)/python
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/bounds.txt --editable . filterpy hatchling hypothesis pytest
	$(OLDEST)/bin/pytest $(NODE_TESTS:%=tests/%)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual's tables of commands, keys and algorithms, from the code.
docs: .venv/.installed
	$(BIN)/python docs/tables.py

clean:
	rm -rf .venv dist .hypothesis .*_cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed

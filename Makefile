PYTHON ?= python3
BIN := .venv/bin
PORT ?= 8000
LOWEST := build/lowest

.PHONY: run test test-slow test-lowest lint

run: .venv/installed
	$(BIN)/rankmerit serve --demo --port $(PORT)

# Each of the two test processes has a core, so more threads would only contend.
test: .venv/installed-test
	$(BIN)/python -m sampler.warm
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test-slow: .venv/installed-test .venv/installed-ci
	$(BIN)/python -m sampler.warm
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

# The quick tests, on the oldest release of each dependency that pyproject.toml allows.
test-lowest: export RANKMERIT_CACHE_DIR := $(abspath $(LOWEST))/kernels
test-lowest: | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python $(LOWEST) --editable '.[test]'
	$(LOWEST)/bin/python -m sampler.warm
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -n 2 --dist loadgroup -m "not slow"

lint: .venv/installed-test .venv/installed-ci
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rankmerit needs Python 3.11 or later. Try: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ .venv/installed

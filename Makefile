# Each target sets up what it needs in .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c requirements.lock

# Modules are compiled as they are first used, which is quicker than all at install, and then kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint bench soak lock

demo: .venv/.runtime
	$(BIN)/surveil demo $(ARGS)

test: .venv/.dev
	$(PYTEST) -m "not long" $(ARGS)

test-long: .venv/.dev
	$(PYTEST) -m long $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.dev
	$(BIN)/python -m validation.soak $(ARGS)

lock: .venv/.runtime
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml -o requirements.lock $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[dask,dev]'
	touch $@ .venv/.runtime

.venv/.bench: .venv/.dev
	$(INSTALL) -e '.[bench]'
	touch $@

# Each target sets up what it needs in .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest
PARALLEL := -n auto --maxprocesses 4 --dist loadgroup
INSTALL := .ci/install .venv -c requirements.lock

# Modules are compiled as they are first used, and then kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-dialects test-lowest coverage lint docs bench soak lock

demo: .venv/.runtime
	$(BIN)/surveil demo $(ARGS)

test: .venv/.test
	$(PYTEST) $(PARALLEL) -m "not long" $(ARGS)

test-long: .venv/.dev
	$(PYTEST) $(PARALLEL) -m "long and not dialects" $(ARGS)

coverage: .venv/.dev
	$(BIN)/coverage erase
	$(MAKE) test test-long PYTEST="$(BIN)/coverage run -m pytest"
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

test-dialects: .venv/dialects/.done
	.venv/dialects/bin/pytest tests/sources/test_dialects.py $(ARGS)

# An old library may hang, and not fail.
test-lowest: .venv/lowest/.done
	.venv/lowest/bin/pytest $(PARALLEL) -o faulthandler_timeout=180 \
		-o faulthandler_exit_on_timeout=true @.ci/lowest-tests.txt $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/python -m docs.build $(ARGS)

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.dev
	$(BIN)/python -m validation.soak $(ARGS)

lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml -o requirements.lock $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.test: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[test]'
	touch $@ .venv/.runtime

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[dask,dev]'
	touch $@ .venv/.test .venv/.runtime

.venv/.docs: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[docs]'
	touch $@ .venv/.runtime

.venv/.bench: .venv/.dev
	$(INSTALL) -e '.[bench]'
	touch $@

.venv/dialects/.done: pyproject.toml .ci/dialects.txt | $(BIN)/python
	$(PYTHON) -m venv --clear --without-pip $(@D)
	.ci/install $(@D) -r .ci/dialects.txt -e '.[test]'
	touch $@

# What those libraries need in turn is at its newest, as it would be for a user.
.venv/lowest/.done: pyproject.toml .ci/lowest.py | $(BIN)/python
	$(PYTHON) -m venv --clear --without-pip $(@D)
	$(PYTHON) .ci/lowest.py > $(@D)/pins.txt
	.ci/install $(@D) -c $(@D)/pins.txt -e '.[test,dask,duckdb,mariadb]'
	touch $@

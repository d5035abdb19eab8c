PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := pip install --quiet --disable-pip-version-check
# Holds pip to the tested versions. Newer pips take the second variable for the tools that build a package.
LOCKED := PIP_CONSTRAINT=constraints.txt PIP_BUILD_CONSTRAINT=constraints.txt
# The tests that lean most on other packages, and take about two minutes together.
QUICK_TESTS := tests/test_dependencies.py tests/promises tests/logs/fields tests/logs/test_files.py \
	tests/settings tests/stream/test_faust_app.py tests/stream/test_run.py tests/review/console/test_api.py

.PHONY: demo test lint latest lock chaos bench detection

demo: .venv/product
	$(BIN)/helios demo

test: .venv/dev
	$(BIN)/python -m compileall -q helios_stream  # For the hundreds of processes that the tests start.
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/deptry helios_stream
	$(BIN)/deptry tests benchmarks --ignore DEP002,DEP004  # These use only some packages, and may use dev's.

# Tries what a plain `pip install` gets today. The demo runs before the tests' packages can affect it.
latest:
	$(PYTHON) -m venv --clear build/latest
	build/latest/bin/$(PIP_INSTALL) .
	cd build/latest && bin/helios demo
	build/latest/bin/$(PIP_INSTALL) '.[dev]'
	build/latest/bin/pytest --numprocesses 4 --dist loadfile $(QUICK_TESTS)

# Fits constraints.txt to pyproject.toml. UPGRADE=1 also moves every package to its newest allowed version.
lock:
	$(PYTHON) -m venv build/lock
	build/lock/bin/$(PIP_INSTALL) 'uv>=0.13,<0.14'
	build/lock/bin/uv pip compile pyproject.toml --quiet --extra dev --universal --python-version 3.11 \
		--no-annotate --custom-compile-command 'make lock' --output-file constraints.txt $(if $(UPGRADE),--upgrade)

chaos: .venv/dev
	$(BIN)/python -m tests.stream.chaos

detection: .venv/product
	$(BIN)/python -m benchmarks.detection

bench: .venv/product
	$(BIN)/python -m benchmarks.speed $(if $(LOGS),--logs "$(LOGS)")

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Helios in .venv. The first time, this takes about a minute."
	$(LOCKED) $(BIN)/$(PIP_INSTALL) --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(LOCKED) $(BIN)/$(PIP_INSTALL) --no-compile --editable '.[dev]'
	touch $@ .venv/product

PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet -c constraints.txt
EDITABLE := --config-settings editable_mode=strict -e
# The editable install links each file, so it is made again when a folder's contents change.
FOLDERS := $(shell find app broker core lab node problems topology -type d -not -name __pycache__)

.PHONY: demo install test test-further test-lowest lint

demo: .venv/installed
	$(BIN)/dualcast run demo

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not further'

test-further: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m further

# Made anew each time, and not editable, so that it holds just what a user's would.
test-lowest:
	rm -rf $(LOWEST) build/lib
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python tests/installed/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip --disable-pip-version-check install --quiet -r $(LOWEST)/pins.txt \
		. hypothesis openpyxl psutil pytest pytest-asyncio pytest-timeout
	$(LOWEST)/bin/pytest -q tests/installed/main_job.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name it, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt $(FOLDERS) | $(BIN)/python
	$(PIP) $(EDITABLE) '.[ac,cases,modbus]'
	@$(BIN)/python -m compileall -q build
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt $(FOLDERS) | $(BIN)/python
	$(PIP) $(EDITABLE) '.[dev]'
	@$(BIN)/python -m compileall -q build
	@touch .venv/installed $@

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test test-slow check bench

run: $(VENV)/.core
	$(BIN)/nacme run examples/ethylene.toml

test: $(VENV)/.test
	$(BIN)/nacme warmup
	$(BIN)/pytest -q

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -m slow

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python

bench: $(VENV)/.bench
	$(BIN)/python bench/run.py $(NAMES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

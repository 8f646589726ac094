PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo install install-dev test lint check-install benchmarks clean

demo: $(VENV)/.installed
	$(BIN)/tlecast demo

install: $(VENV)/.installed

install-dev: $(VENV)/.dev

# The tests start hundreds of processes, and without bytecode each would compile the source anew.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q service clients
	$(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/.installed
	PYTHON=$(abspath $(BIN)/python) .ci/check-install

benchmarks: $(VENV)/.installed
	$(BIN)/pip install --quiet -e ".[forecast,benchmark]"

clean:
	rm -rf $(VENV)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tlecast needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[forecast]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[forecast,dev]"
	touch $@ $(VENV)/.installed

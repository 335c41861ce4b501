# `make demo` and `make test` need only Python 3.11 or newer: they build the environment when it is missing.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test kernels lint wheel-check

demo: $(VENV)/.installed
	$(BIN)/ascentloop fly vega-kourou --seed 1

test: kernels
	$(BIN)/pytest -n 2 --dist worksteal $(PYTEST_ARGS)

# Compile the kernels once here, or each test worker would compile them for itself.
kernels: $(VENV)/.installed-dev
	$(BIN)/python -c "import guidance.planner, guidance.laws.convex"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

wheel-check: $(VENV)/.installed-dev
	.ci/check-wheel $(BIN)/python

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/.installed

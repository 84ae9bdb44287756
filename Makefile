# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test soak lint

example: .venv/installed
	$(BIN)/partmap generate delaunay 20000 -o .venv/example.graph
	$(BIN)/partmap map .venv/example.graph --hierarchy 4:8:6 --distance 1:10:100 -o example.map

test: .venv/installed-dev
	tests/install-tools
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest -n 2 -q

SECONDS ?= 600
soak: .venv/installed-dev
	$(BIN)/python tests/soak/cases.py --seconds $(SECONDS)
	$(BIN)/python tests/soak/fuzz.py --seconds $(SECONDS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/installed

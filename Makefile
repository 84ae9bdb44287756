# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test test-clients client-packages soak lint

example: .venv/installed
	$(BIN)/partmap generate delaunay 20000 -o .venv/example.graph
	$(BIN)/partmap map .venv/example.graph --hierarchy 4:8:6 --distance 1:10:100 -o example.map

test: .venv/installed-dev
	tests/install-tools
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest -n 2 -q --ignore tests/clients

# Real solvers and a real Slurm, on Debian 12 and with root. Debian's solvers need NumPy 1, so some
# ordinary tests also run here, on the oldest NumPy and SciPy that partmap allows.
CLIENTS := .venv/clients
AT_THE_FLOOR := tests/graph tests/metrics tests/api/test_mapping.py tests/io/test_formats.py \
	tests/strategies/test_copartition.py tests/strategies/test_enhance.py \
	tests/strategies/test_other_methods.py
test-clients: client-packages $(CLIENTS)/installed
	PATH="$(CURDIR)/$(CLIENTS)/bin:$$PATH" python -m pytest -n 2 --dist loadgroup -q tests/clients $(AT_THE_FLOOR)

SECONDS ?= 600
soak: .venv/installed-dev
	$(BIN)/python tests/soak/cases.py --seconds $(SECONDS)
	$(BIN)/python tests/soak/fuzz.py --seconds $(SECONDS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

client-packages:
	tests/clients/install-packages

$(CLIENTS)/installed: pyproject.toml | client-packages
	/usr/bin/python3 -m venv --system-site-packages $(CLIENTS)
	$(CLIENTS)/bin/pip install -q -e '.[kaminpar,mesh]' 'numpy==1.26.*' 'scipy==1.13.*' \
		hypothesis networkx psutil pytest pytest-timeout pytest-xdist
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/installed

# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin

# A conda environment is made by the first of these that is installed, from conda-forge alone.
CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
CREATE = $(or $(CONDA),$(error this needs micromamba, mamba or conda)) \
	create --yes --quiet --override-channels --channel conda-forge

.PHONY: example docs conda test test-clients test-debian test-conda client-packages soak lint

example: .venv/installed
	$(BIN)/partmap generate delaunay 20000 -o .venv/example.graph
	$(BIN)/partmap map .venv/example.graph --hierarchy 4:8:6 --distance 1:10:100 -o example.map

# The manual, as a site. Any warning, such as a broken link, is an error.
docs: .venv/installed-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "The manual is in build/site/index.html"

# Build the package into a local channel, install it afresh, and run the example and each backend.
CHANNEL := $(CURDIR)/build/conda
FRESH := $(CURDIR)/.venv/conda-package
conda: .venv/rattler-build/installed
	rm -rf "$(CHANNEL)" "$(FRESH)"
	PARTMAP_VERSION=$$(sed -n 's/^__version__ = "\(.*\)"/\1/p' partmap/__init__.py) \
		.venv/rattler-build/bin/rattler-build build --recipe conda-recipe/recipe.yaml \
		--channel conda-forge --output-dir "$(CHANNEL)" --log-style plain
	$(CREATE) --prefix "$(FRESH)" --channel "file://$(CHANNEL)" "file://$(CHANNEL)::partmap"
	cd "$(FRESH)" && unset PYTHONPATH && set -e; \
		bin/partmap generate delaunay 20000 -o example.graph; \
		bin/partmap map example.graph --hierarchy 4:8:6 --distance 1:10:100 -o example.map; \
		for backend in metis scotch kaffpa; do \
			bin/partmap partition example.graph -k 8 --backend $$backend -o example.part; \
		done; \
		bin/partmap run -- bin/gpmetis example.graph 8 2>&1 | grep "partmap answered"; \
		bin/partmap install --prefix interface

test: .venv/installed-dev
	tests/install-tools
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest -n 2 -q --ignore tests/clients --ignore tests/conda

test-clients: test-debian test-conda

# Real solvers and a real Slurm, on Debian 12 and with root. Debian's solvers need NumPy 1, so some
# ordinary tests also run here, on the oldest NumPy and SciPy that partmap allows.
CLIENTS := .venv/clients
AT_THE_FLOOR := tests/graph tests/metrics tests/api/test_mapping.py tests/io/test_formats.py \
	tests/strategies/test_copartition.py tests/strategies/test_enhance.py \
	tests/strategies/test_other_methods.py
# Compiled programs for `partmap run`, in builds that cannot share an environment.
PROGRAMS_mpich := mfem=*=mpi_mpich* mpich parmetis
PROGRAMS_openmpi := openmpi parmetis
PROGRAMS_metis52 := metis=5.2
PROGRAMS := $(foreach name,mpich openmpi metis52,.venv/programs-$(name)/installed)
test-debian: client-packages $(CLIENTS)/installed $(PROGRAMS)
	PATH="$(CURDIR)/$(CLIENTS)/bin:$$PATH" python -m pytest -n 2 --dist loadgroup -q tests/clients $(AT_THE_FLOOR)

# MPICH with conda-forge's partitioners and current solvers. Its ranks spin, so tests run one by one.
FORGE := .venv/conda
UNDER_BOTH_MPIS := tests/mpi tests/clients/test_ptscotch.py tests/clients/test_solvers.py \
	tests/clients/test_spread_soak.py \
	tests/scheduler/test_workers.py::test_from_mpi_ranks \
	$(addprefix tests/scheduler/test_executors.py::test_,the_mpi_executor_gives_the_local_answer \
		a_lost_mpi_worker_ends_the_job a_sweep_on_mpi)
test-conda: $(FORGE)/installed
	PATH="$(CURDIR)/$(FORGE)/bin:$$PATH" python -m pytest -q tests/conda $(UNDER_BOTH_MPIS)

SECONDS ?= 600
soak: .venv/installed-dev
	$(BIN)/python tests/soak/cases.py --seconds $(SECONDS)
	$(BIN)/python tests/soak/fuzz.py --seconds $(SECONDS)

C_FILES = $(shell git ls-files '*.c' '*.h')
OWN_C := partmap/compiled/c
WARNINGS := -std=c99 -D_GNU_SOURCE -Wall -Wextra -Wpedantic -Wshadow -Werror -fsyntax-only
lint: .venv/installed-dev
	tests/install-tools
	clang-format --dry-run --Werror $(C_FILES)
	cppcheck --quiet --error-exitcode=1 --std=c99 --enable=warning,performance,portability \
		--inline-suppr -UPM_LINKED $(filter %.c,$(C_FILES))
	$(CC) $(WARNINGS) $(OWN_C)/*.c
	$(CC) $(WARNINGS) -DPM_LINKED $(OWN_C)/*.c
	$(CC) $(WARNINGS) -isystem .venv/include partmap/calibration/*.c
	shellcheck --exclude=SC2034,SC2154,SC2317 partmap/clusters/wrapper.sh  # its tables are left open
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

$(FORGE)/installed: tests/conda/packages.txt pyproject.toml
	rm -rf $(FORGE)
	$(CREATE) --prefix "$(CURDIR)/$(FORGE)" --file tests/conda/packages.txt
	$(FORGE)/bin/pip install -q --no-deps -e .
	touch $@

.venv/programs-%/installed:
	$(CREATE) --prefix "$(CURDIR)/$(@D)" $(foreach package,$(PROGRAMS_$*),'$(package)')
	touch $@

.venv/rattler-build/installed:
	$(CREATE) --prefix "$(CURDIR)/$(@D)" rattler-build
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[docs]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/installed

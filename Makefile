# Every target installs what it needs. docs/install.md describes the targets and the variables.

RANKS ?= 4
WORKERS ?= 2
BENCHMARKS ?= periodic work_precision flumes quiet_water ensemble long_run choice
export VENV := .venv
# With the venv first on PATH, mpirun is the one that matches DOLFINx, in subprocesses too.
IN_VENV = PATH="$(CURDIR)/$(VENV)/bin:$$PATH"
OPEN_MPI := VENV=.venv-openmpi MPI_PACKAGE=openmpi=5.0

# Open MPI 4 and 5 refuse more ranks than cores unless told otherwise.
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

.PHONY: run install test lint docs bench peers check-packages docker-test openmpi openmpi-test slurm-test

run: install
	@$(IN_VENV) mpirun -n $(RANKS) python -m kdv_dolfinx

install: $(VENV)/.installed

test: install
	@$(IN_VENV) python -m pytest --numprocesses $(WORKERS) --dist worksteal $(TESTS)

lint: install
	@$(IN_VENV) python -m ruff check .
	@$(IN_VENV) python -m ruff format --check .
	@$(IN_VENV) python -m mypy

docs: $(VENV)/.docs-installed
	@$(IN_VENV) NO_MKDOCS_2_WARNING=1 python -m mkdocs build --strict
	@echo "To read it: $(VENV)/bin/python -m http.server --bind 127.0.0.1 --directory site"

bench: install
	@for name in $(BENCHMARKS); do $(IN_VENV) python -m benchmarks.$$name || exit; done

peers:
	@bash scripts/install-peers.sh

check-packages:
	@bash scripts/check-packages.sh wheel sdist git binary

docker-test:
	@bash docker/test.sh

openmpi:
	@$(MAKE) --no-print-directory install $(OPEN_MPI)

openmpi-test:
	@$(MAKE) --no-print-directory test $(OPEN_MPI) TESTS="-m processes $(TESTS)"

slurm-test: install openmpi
	@bash scripts/test-slurm.sh $(VENV) .venv-openmpi

$(VENV)/.installed: pyproject.toml docker/environment.yml scripts/install.sh
	@bash scripts/install.sh
	@echo "$(CURDIR)" >$@

$(VENV)/.docs-installed: $(VENV)/.installed
	@$(IN_VENV) python -m pip install --quiet --editable ".[docs]"
	@touch $@

# An environment holds its own path, so it is made again in a checkout that has moved.
ifneq ($(shell cat $(VENV)/.installed 2>/dev/null),$(CURDIR))
.PHONY: $(VENV)/.installed
endif

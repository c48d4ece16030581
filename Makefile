PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slurm

demo: $(VENV)/installed
	$(BIN)/mpiexec -n 3 $(BIN)/scacopf solve data/ieee118 --out runs/demo --overwrite

test: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q scacopf
	$(BIN)/pytest -n 2 --dist loadgroup --ignore tests/slurm

# Needs root: it installs Slurm if that is missing, and starts a private cluster.
test-slurm: $(VENV)/installed-dev
	slurm/local-cluster install
	SCACOPF_TEST_SLURM=1 $(BIN)/pytest tests/slurm

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[mpi]'
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[mpi,dev]'
	touch $@ $(VENV)/installed

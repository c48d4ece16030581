PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# pip compiles nothing, which halves its time. Python then caches just the modules that are used.
PIP = $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slurm lint kernels browser

demo: $(VENV)/installed
	$(BIN)/mpiexec -n 3 $(BIN)/scacopf solve data/ieee118 --out runs/demo --overwrite

test:
	$(MAKE) -j 3 browser lint kernels
	$(BIN)/pytest -n 2 --dist loadfile

# Compiles the kernels once, before several test processes each would.
kernels: $(VENV)/installed-dev
	$(BIN)/scacopf solve data/ieee14 --out runs/kernels --overwrite --workers 1 > /dev/null

# The report's tests skip without Chromium. Only root can install it.
browser:
	@command -v chromedriver > /dev/null || [ "$$(id -u)" -ne 0 ] || ! command -v apt-get > /dev/null || { \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		-o DPkg::Lock::Timeout=60 chromium chromium-driver > /dev/null; }

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs root: it installs Slurm if that is missing, and starts a private cluster.
test-slurm: $(VENV)/installed-dev
	slurm/local-cluster install
	SCACOPF_TEST_SLURM=1 $(BIN)/pytest tests/slurm

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[mpi]'
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[mpi,dev]'
	touch $@ $(VENV)/installed

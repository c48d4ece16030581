PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# uv is several times faster than pip, but knows nothing of a mirror in pip's configuration.
# Neither compiles anything. Python then caches just the modules that are used.
PIP = $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
INSTALL = { $(PIP) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --editable $(1); } || $(PIP) --editable $(1)
DEV = '.[mpi,tables,dev,docs]'
CHOSEN = 'not slow'
unexport PYTHONDONTWRITEBYTECODE

.PHONY: python-version demo docs test test-all lint kernels system-packages

demo: python-version $(VENV)/installed
	$(BIN)/mpiexec -n 3 $(BIN)/scacopf solve data/ieee118 --secure --out runs/demo --overwrite

# The tests that need Chromium, Slurm or Open MPI are skipped without them. Many tests wait, hence three on two cores.
test: python-version
	$(MAKE) -j 3 lint kernels $(ALSO)
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder -m $(CHOSEN)

# Needs root: it installs Chromium, Slurm and Open MPI if they are missing, and starts a private cluster.
test-all:
	SCACOPF_TEST_BROWSER=1 SCACOPF_TEST_SLURM=1 SCACOPF_TEST_OPEN_MPI=1 $(MAKE) test ALSO='system-packages docs' CHOSEN="''"

# Any warning fails it, and a broken link or anchor is one. It runs the notebooks, hence the kernels.
docs: kernels
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --jobs 2 --conf-dir docs --doctree-dir build/doctrees . build/docs
	@echo Open build/docs/index.html

system-packages:
	slurm/local-cluster install
	command -v chromedriver && command -v mpiexec.openmpi || { apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
		apt-get install -qq --no-install-recommends -o DPkg::Lock::Timeout=60 chromium chromium-driver openmpi-bin; }

# Compiles the kernels once, before several test processes each would.
kernels: $(VENV)/installed-dev
	$(BIN)/scacopf solve data/ieee14 --out runs/kernels --overwrite --workers 1 > /dev/null

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# That of an existing environment counts, and otherwise the one that would make it.
python-version:
	@$(firstword $(wildcard $(BIN)/python) $(PYTHON)) -c 'import sys; v = sys.version_info[:2]; \
		sys.exit(0 if (3, 11) <= v <= (3, 13) else "scacopf needs Python 3.11, 3.12 or 3.13, and this is %d.%d. " % v \
		+ "Remove any $(VENV), and name another: make PYTHON=python3.13")'

$(BIN)/pip: | python-version
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(call INSTALL,'.[mpi]')
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(call INSTALL,$(DEV))
	touch $@ $(VENV)/installed

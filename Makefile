# Each target sets up what it needs in .venv. Choose the interpreter with: make demo PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: demo test docs lint wheel-check git-check
# Two installs at once would spoil the environment.
.NOTPARALLEL:

demo: $(VENV)/.installed
	@mkdir -p out
	$(BIN)/python -m linbc demo -o out/demo.png

# Each worker has one thread, and glibc keeps its freed arrays: mapping them anew is slow.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=1073741824 MALLOC_TRIM_THRESHOLD_=2147483648

# Choose tests with: make test ARGS="tests/cli -k demo"
test: $(VENV)/.installed-test
	$(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

# The manual as a site, at out/site/index.html. A broken link fails it.
docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs out/site

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

wheel-check:
	$(PYTHON) .ci/check_install.py wheel

git-check:
	$(PYTHON) .ci/check_install.py git

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "linbc needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-test: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[test,dask]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[docs]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-lint: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[lint]"
	@touch $@ $(VENV)/.installed

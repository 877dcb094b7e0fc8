PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/.installed
# Each file stays in one process, which then sets up its clusters and runs once.
PYTEST := $(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist loadfile
PACKAGES := engine decomposition scenarios cluster
LINKS := $(addprefix .typecheck/gridstow/,$(PACKAGES)) .typecheck/benchmarks

.PHONY: demo setup lint format test test-all drill bench

demo: $(INSTALLED)
	$(BIN)/gridstow example dispatchability runs/demo/study
	$(BIN)/gridstow run runs/demo/study/study.toml --out runs/demo/result --overwrite

setup: $(INSTALLED)

# mypy does not follow the package-dir mapping, so it sees the packages through links.
# Its cache of plain files, unlike the SQLite one, may be shared by runs at the same time.
lint: $(INSTALLED) | $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .typecheck && $(BIN)/mypy --config-file ../pyproject.toml --no-sqlite-cache -p gridstow -p benchmarks
	$(BIN)/lint-imports --no-cache --no-logo

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

test: lint
	$(PYTEST) -m "not slow"

test-all: lint
	$(PYTEST)

drill: $(INSTALLED)
	$(BIN)/pytest -m drill

# For some of the measurements only: make bench BENCH="day flow"
bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(BENCH)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("gridstow needs Python 3.11 or newer; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev,bench]"
	touch $@

.typecheck/gridstow/%:
	@mkdir -p $(@D)
	@ln -sfn ../../$* $@

.typecheck/benchmarks:
	@mkdir -p $(@D)
	@ln -sfn ../benchmarks $@

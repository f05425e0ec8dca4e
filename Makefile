PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FIGURES := fig1 fig2 fig3

.PHONY: figures test lint reference auto sweeps bench

figures: $(VENV)/has-base
	$(BIN)/aps run $(FIGURES:%=configs/%.yaml)

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --dist loadgroup

lint: $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The only target that rewrites the stored curves.
reference: $(VENV)/has-base
	$(BIN)/aps run --fresh --out results/reference $(FIGURES:%=configs/%.yaml)

auto: $(VENV)/has-base
	$(BIN)/aps run configs/auto/*.yaml

sweeps: $(VENV)/has-base
	$(BIN)/aps run configs/sweeps/*.yaml

# STATION="COVARIANCE.npy POSITIONS.csv" times a measured array in place of a simulated one.
bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.station $(STATION)
	$(BIN)/python -m benchmarks.studies

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "aps needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

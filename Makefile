PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
INSTALLED_DEV := .venv/installed-dev
# pip leaves an editable package uncompiled, and with PYTHONDONTWRITEBYTECODE set it stays so.
COMPILE := $(BIN)/python -m compileall -q estimation pipelines
PYTEST := $(BIN)/pytest --dist loadscope --no-loadscope-reorder

.PHONY: demo ui test test-slow lint docs benchmarks simulations

demo: $(INSTALLED)
	$(BIN)/wakat demo

ui: $(INSTALLED)
	$(BIN)/wakat ui

test: $(INSTALLED_DEV)
	$(PYTEST) -n auto -m "not slow"

# Simulations, failing processes, the real daemon, a browser and installation. It needs Chromium.
# Several of these mostly wait for a service, so three workers suit even two cores.
test-slow: $(INSTALLED_DEV)
	$(PYTEST) -n 3 -m slow

lint: $(INSTALLED_DEV)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/python -m pipelines.warehouse.dictionary docs/dictionary.md

benchmarks: $(INSTALLED_DEV)
	$(BIN)/python -m benchmarks.quarter
	$(BIN)/python -m benchmarks.replicates
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.history
	$(BIN)/python -m benchmarks.cluster

simulations: $(INSTALLED)
	for study in main choose_k selection nonparametric positivity multiply_robust coverage intervals \
	  matching bridged overlap heaps small_areas demo; do $(BIN)/wakat simulate $$study --out docs/studies || exit 1; done
	$(BIN)/python -m benchmarks.weighted_offers_study
	$(BIN)/python -m benchmarks.flash

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing wakat and its libraries into .venv, which takes a few minutes."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	$(COMPILE)
	touch $@

$(INSTALLED_DEV): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev,dask]'
	$(COMPILE)
	touch $@ $(INSTALLED)

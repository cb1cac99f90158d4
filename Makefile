PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export ORT_DISABLE_TELEMETRY ?= 1

.PHONY: data demo test lint test-images pins rules bench

demo: $(VENV)/.installed
	$(BIN)/polcover demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/hadolint Dockerfile

.PHONY: docs
docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build

data: $(VENV)/.installed
	$(BIN)/python -m benchmarks.data

test-images:
	deploy/docker/test-images

pins: $(VENV)/.installed-dev
	$(BIN)/python deploy/docker/pin.py

rules:
	$(PYTHON) deploy/prometheus/for_operator.py > deploy/kubernetes/monitoring/rules.yaml
	cp deploy/prometheus/rules.yaml deploy/helm/polcover/rules.yaml

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "polcover needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

# The benchmarks' peers get an environment of their own. Those of speed need Debian's libgdal-dev and otb-bin.
.venv-peers/.series:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet 'aeon==1.6.*' setuptools wheel
	@touch $@

.venv-peers/.installed: .venv-peers/.series
	.venv-peers/bin/python -m pip install --quiet --no-build-isolation --no-cache-dir "gdal==$$(gdal-config --version)"
	.venv-peers/bin/python -m pip install --quiet 'polsartools==0.13.*'
	@touch $@

# This writes the tables of docs/performance.md. `make bench-NAME` only prints those of one benchmark.
bench: $(VENV)/.installed-dev .venv-peers/.installed
	$(BIN)/python -m benchmarks

bench-series: .venv-peers/.series
bench-features bench-speed: .venv-peers/.installed
bench-%: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.$*

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export ORT_DISABLE_TELEMETRY ?= 1

BENCHMARKS := $(addprefix bench-,commands contenders faults features figures novelty papers reading recipes register scale series_scale shortcuts suggestions tiles)
.PHONY: data demo test lint test-images pins rules bench bench-seeds $(BENCHMARKS)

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

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "polcover needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

# The benchmarks' peers. They need Debian's libgdal-dev and otb-bin, and get an environment of their own.
.venv-peers/.installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet numpy setuptools wheel
	.venv-peers/bin/python -m pip install --quiet --no-build-isolation --no-cache-dir "gdal==$$(gdal-config --version)"
	.venv-peers/bin/python -m pip install --quiet 'polsartools==0.13.*'
	@touch $@

bench: $(VENV)/.installed-dev .venv-peers/.installed
	$(BIN)/python -m benchmarks.trials
	$(BIN)/python -m benchmarks.series
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.tiles

# The ten seeds of docs/performance.md. They were also scored while the default recipe was tuned.
bench-seeds: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.trials flevoland-3 sanfrancisco-3 fields turned flevoland-1 sanfrancisco-1 alike \
		--seeds $$(seq 61 70)

bench-features: .venv-peers/.installed
$(BENCHMARKS): $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.$(@:bench-%=%)

PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
BIN := .venv/bin
INSTALLED := .venv/installed
WITH_TORCH := .venv/with-torch
PACKAGES := --constraint constraints.txt --editable '.[dev]'

.PHONY: repro paper test test-slow lint reference bench bench-accuracy install

repro: $(INSTALLED) ## The main job
	$(BIN)/radpl prepare
	$(BIN)/dvc repro

paper: $(INSTALLED) ## Every study, on every set that has been added
	$(BIN)/radpl prepare
	$(BIN)/dvc exp run --set-param run_studies=all

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

# Three workers on two cores, as these tests spend much of their time waiting for servers.
test-slow: $(WITH_TORCH) ## A fresh clone, the browser, kills, clusters, schedules, installs and PyTorch
	$(BIN)/pytest --numprocesses 3 --dist loadgroup -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(INSTALLED) ## docs/commands.md and docs/api.md
	$(BIN)/python -m tools.reference

bench: $(WITH_TORCH)
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.images
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.overhead
	$(BIN)/python -m benchmarks.plain
	$(BIN)/python -m benchmarks.cache
	$(BIN)/python -m benchmarks.export
	$(BIN)/python -m benchmarks.serving
	$(BIN)/python -m benchmarks.pytorch
	$(BIN)/python -m benchmarks.plain_loop

bench-accuracy: $(WITH_TORCH) ## Networks, scores, unlabelled images, releases, damage, wrong labels, rare classes and defects, on every set that has been added
	$(BIN)/radpl prepare
	$(BIN)/python -m benchmarks.defaults
	$(BIN)/python -m benchmarks.networks
	$(BIN)/python -m benchmarks.joined_networks
	$(BIN)/python -m benchmarks.devices
	$(BIN)/python -m benchmarks.copies
	$(BIN)/python -m benchmarks.scores
	$(BIN)/python -m benchmarks.suggestions
	$(BIN)/python -m benchmarks.pile
	$(BIN)/python -m benchmarks.labelling
	$(BIN)/python -m benchmarks.labelling_by_name
	$(BIN)/python -m benchmarks.releases
	$(BIN)/python -m benchmarks.occlusion
	$(BIN)/python -m benchmarks.wrong_labels
	$(BIN)/python -m benchmarks.rare_classes
	$(BIN)/python -m benchmarks.anomalies
	$(BIN)/python -m benchmarks.heat_maps

install: $(INSTALLED)

# uv is several times quicker, but does not read pip's configuration; behind a mirror, pip takes over.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "radpl needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode $(PACKAGES) || $(BIN)/pip install $(PACKAGES)
	@touch $@

# pip takes a build of PyTorch that its configuration offers, such as one without CUDA.
$(WITH_TORCH): $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[torch]'
	@touch $@

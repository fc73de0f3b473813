# Each target sets up all that it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: paper wideband cell test lint docs bench all-extras

paper: .venv/installed
	$(BIN)/torchprecode paper --out runs/paper

wideband: .venv/installed
	$(BIN)/torchprecode sweep --config experiments/wideband.yaml --out runs/wideband

cell: .venv/installed-sionna
	$(BIN)/torchprecode sweep --config experiments/cell.yaml --out runs/cell

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

bench: .venv/installed-bench
	$(BIN)/python -m experiments.benchmark

# One install is quicker than three.
all-extras: .venv/installed-test,dev,bench,onnx,sigmf
	touch .venv/installed-test .venv/installed-dev .venv/installed-bench .venv/installed-sionna

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@

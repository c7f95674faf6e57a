PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
TREE := build/typecheck
FOLDERS := agents coordinator models protocol scenarios

.PHONY: install demo test lint types bench clean

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,dask,pandapower]'
	$(BIN)/python -m compileall -q tieline $(FOLDERS)
	touch $@

demo: install
	$(BIN)/tieline run demo --out studies/demo

test: lint types
	$(BIN)/pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter do not follow setuptools' package map, so they get the installed shape.
types: install
	rm -rf $(TREE) && mkdir -p $(TREE)
	cp -R tieline $(TREE)/ && cp -R $(FOLDERS) $(TREE)/tieline/
	cd $(TREE) && $(BIN)/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir ../mypy -p tieline
	cd $(TREE) && $(BIN)/lint-imports --no-cache $(CURDIR)/pyproject.toml

# Name further studies of the benchmark's cases as in: make bench STUDIES=studies/french
bench: demo
	$(BIN)/python benchmarks/speed.py $(addprefix --study ,studies/demo $(STUDIES))

clean:
	rm -rf build *.egg-info .pytest_cache .ruff_cache .hypothesis

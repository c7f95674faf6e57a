PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
FOLDERS := agents coordinator formats models protocol scenarios

.PHONY: install demo test test-slow test-all lint types bench clean

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,dask,pandapower,parquet,train]'
	$(BIN)/python -m compileall -q tieline $(FOLDERS)
	touch $@

demo: install
	$(BIN)/tieline run demo --out studies/demo

test: lint types
	$(BIN)/pytest -m 'not slow'

test-slow: install
	$(BIN)/pytest -m slow

test-all: test test-slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: install
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Name further studies of the benchmark's cases as in: make bench STUDIES=studies/french
bench: demo
	$(BIN)/python benchmarks/speed.py $(addprefix --study ,studies/demo $(STUDIES))

clean:
	rm -rf build *.egg-info .pytest_cache .ruff_cache .hypothesis

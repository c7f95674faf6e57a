PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
FOLDERS := agents coordinator formats models protocol scenarios

.PHONY: install wheels demo docs test test-slow test-all lint types bench clean

install: .venv/installed

.venv/installed: pyproject.toml setup.py constraints.txt $(wildcard models/*/*.pyx models/*/*.pxd)
	$(PYTHON) -m venv .venv
	@# PyPI's PyTorch for Linux brings gigabytes of CUDA libraries. uv knows where the CPU build is published.
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python .venv --torch-backend cpu --no-deps --constraints constraints.txt torch \
		|| echo "PyTorch's CPU build cannot be had, so PyPI's is taken."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,docs,dask,pandapower,parquet,powsybl,train]'
	$(BIN)/python -m compileall -q tieline $(FOLDERS)
	touch $@

# All that the image needs, so that it can be built with no network. Name extras as in: make wheels EXTRAS=powsybl
wheels:
	rm -rf wheels
	$(PYTHON) -m pip wheel --quiet --wheel-dir wheels --constraint constraints.txt '.$(if $(EXTRAS),[$(EXTRAS)])'

demo: install
	$(BIN)/tieline run demo --out studies/demo

docs: install
	$(BIN)/mkdocs build --strict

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
	rm -rf build site wheels *.egg-info .pytest_cache .ruff_cache .hypothesis

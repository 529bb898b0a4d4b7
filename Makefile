PYTHON ?= python3
BIN = .venv/bin
# Compiling every installed module to bytecode would take longer than the install itself.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# So Python must cache what it imports, or every command starts several seconds later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test docs notebooks benchmark

demo: .venv/.core
	$(BIN)/penny-locc run experiments/s_state.yaml
	$(BIN)/penny-locc run experiments/grid.yaml

test: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 2 --dist worksteal

docs: .venv/.all
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

notebooks: .venv/.all
	$(INSTALL) ".[notebooks]"
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace notebooks/*.ipynb

benchmark: .venv/.all .venv-quairkit/.ready
	$(BIN)/python experiments/benchmark.py --quairkit .venv-quairkit/bin/python

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@# Numba compiles the searches once for each install.
	$(BIN)/python -c "import penny_locc as locc; locc.solve('networks/grid.yaml', locc.Distill(['alice', 'bob']), bound=False, device=None)"
	touch $@

.venv/.all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dask,qiskit,braket,docs,test]"
	touch $@ .venv/.core

# QuAIRKit's wheel fails on newer releases of torch, so it gets an environment of its own.
.venv-quairkit/.ready:
	$(PYTHON) -m venv .venv-quairkit
	.venv-quairkit/bin/python -m pip install --quiet quairkit==0.5.1 "torch==2.11.*"
	touch $@

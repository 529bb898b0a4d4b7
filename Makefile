PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test benchmark

demo: .venv/.core
	$(BIN)/penny-locc run experiments/s_state.yaml

test: .venv/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses 2 --dist worksteal

benchmark: .venv/.core .venv-quairkit/.ready
	$(BIN)/python experiments/benchmark.py --quairkit .venv-quairkit/bin/python

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dask,qiskit,braket,test]"
	touch $@ .venv/.core

# QuAIRKit's wheel fails on newer releases of torch, so it gets an environment of its own.
.venv-quairkit/.ready:
	$(PYTHON) -m venv .venv-quairkit
	.venv-quairkit/bin/python -m pip install --quiet quairkit==0.5.1 "torch==2.11.*"
	touch $@

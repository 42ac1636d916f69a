# make install | run | test | lint. The last three install what they need.
PYTHON ?= python3
OUT ?= out/quick
BIN := .venv/bin

.PHONY: install run test lint
install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[mpich,dask,assess,dev]"
	touch $@

run: install
	$(BIN)/mpirun -n 2 $(BIN)/shoalfit calibrate runs/celtic_sea/quick.toml --out $(OUT)
	$(BIN)/shoalfit report $(OUT)

test: install
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

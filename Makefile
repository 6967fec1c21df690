PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
WORKERS := --numprocesses 2 --dist loadgroup --no-loadscope-reorder
OLDEST := build/oldest
# Only what is imported gets compiled, at its first use. The tests' many processes then reuse that.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install run test test-ferminet test-oldest lint bench results

install: $(INSTALLED)

$(INSTALLED): setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $@

run: install
	$(BIN)/globe-ferminet train $(or $(ARGS),examples/h2_scan.xyz --out runs/scan)

test: install
	$(BIN)/pytest $(WORKERS) $(ARGS)

test-ferminet: install
	$(BIN)/pytest --numprocesses 2 --dist load --require-ferminet -m ferminet $(ARGS)

test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	sed -nE 's/^ +"([a-z-]+)>=([0-9.]+).*/\1==\2/p' setup.py > $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/floors.txt --editable '.[dev]'
	$(OLDEST)/bin/pytest $(WORKERS) $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --num-workers 2
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks.step_time $(ARGS)

results: install
	$(BIN)/python -m benchmarks.claims $(ARGS)

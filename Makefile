PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check manual bench

demo: .venv/has-shamble
	$(BIN)/shamble demo

# Numba checks no bounds unless asked, so the kernels' tests run a second time with checks on.
test: .venv/has-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n auto --dist loadfile tests/compile tests/engines
	$(BIN)/pytest -q -n auto --dist worksteal

check: .venv/has-dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.structure
	npm run --silent check

manual: .venv/has-shamble
	$(BIN)/python -m tools.manual

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# A lock file would record the addresses of whichever registry was used.
node_modules/.installed: package.json
	npm install --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel error
	touch $@

.venv/has-shamble: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ .venv/has-shamble

# Each target sets up the virtual environment that it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
SCENARIO ?= base-case
BIN := .venv/bin

.PHONY: run test test-nautilus lint bench evidence clean

run: .venv/has-execsim
	$(BIN)/execsim run $(SCENARIO) --out out

test: .venv/has-dev
	$(BIN)/pytest -n auto

# NautilusTrader pins pandas below 3, so it gets an environment of its own.
test-nautilus: .venv-nautilus/has-nautilus
	.venv-nautilus/bin/pytest tests/trading/test_nautilus*.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-dev
	$(BIN)/python -m benchmarks $(ONLY)

evidence: .venv/has-execsim
	$(BIN)/python -m benchmarks.evidence $(PANEL)

clean:
	rm -rf .venv .venv-nautilus out build *.egg-info

.venv/pyvenv.cfg .venv-nautilus/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "execsim needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)

.venv/has-execsim: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/has-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	@touch $@ .venv/has-execsim

.venv-nautilus/has-nautilus: pyproject.toml | .venv-nautilus/pyvenv.cfg
	.venv-nautilus/bin/python -m pip install --quiet -e ".[nautilus]" pytest
	.venv-nautilus/bin/python -c "import nautilus_trader"
	@touch $@

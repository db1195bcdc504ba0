# Every target sets up its own environment in .venv; only Python 3.11+ and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
INSTALL = "$(BIN)/python" -m pip install --quiet --constraint constraints.txt --editable
# Two workers fill two cores, so neither BLAS nor joblib may add more. The tests start Python a few
# hundred times, which is quicker with bytecode. tests/conftest.py orders the modules.
PYTEST = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 LOKY_MAX_CPU_COUNT=1 PYTHONDONTWRITEBYTECODE= \
	"$(BIN)/pytest" --numprocesses 2 --dist loadscope --no-loadscope-reorder

.PHONY: plan lab test lint check figures bench wheel-test

plan: $(VENV)/.core  ## Plan the example office into out/. For your own: make plan ARGS="floor.dxf"
	"$(BIN)/covbsm" plan --out out $(ARGS)

lab: $(VENV)/.notebooks  ## Open the notebooks in JupyterLab.
	"$(BIN)/jupyter" lab notebooks

test: $(VENV)/.test  ## Run the tests, and compare the notebooks' outputs with the saved ones.
	$(PYTEST) --nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg notebooks tests

lint: $(VENV)/.test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache --no-logo

check: lint  ## The quick loop: lint, types, and the tests that are not marked slow.
	$(PYTEST) -m "not slow" tests

figures: $(VENV)/.notebooks  ## Re-execute the notebooks and redraw figures/. Some: ONLY="03 04"
	"$(BIN)/python" notebooks/refresh.py $(ONLY)

bench: $(VENV)/.bench  ## Print every measured figure in the docs. Some: ONLY="speed scale"
	set -e; for name in $(or $(ONLY),release speed scale methods stages peer plans pictures surveys real_floors buildings checking locating rooms); do \
		printf '\n## %s\n\n' $$name; "$(BIN)/python" benchmarks/$$name.py; done

wheel-test: $(VENV)/.test  ## Install a wheel in a new environment, and plan there.
	bash .ci/wheel

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"CovBSM needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	@touch $@

$(VENV)/.notebooks $(VENV)/.test $(VENV)/.bench: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) ".[$(patsubst .%,%,$(@F))]"
	@touch $@

# Every target makes the environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --ignore tests/compose

# Modules are compiled as they are first used, which is quicker than all at once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo image test test-all test-compose lint bench soak fuzz

demo: $(VENV)/.has-product
	$(BIN)/repeater run demo --dashboard auto

# For a machine that can reach no image registry; elsewhere Compose builds the image itself.
image: $(VENV)/.has-test
	$(BIN)/python -m tests.compose.standin

# Most tests use Rössler. Compiling it first takes both cores, where one worker would wait for another.
test: $(VENV)/.has-test
	$(BIN)/repeater systems rossler --compile >/dev/null
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

test-compose: $(VENV)/.has-test
	$(BIN)/pytest tests/compose

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-test $(VENV)/.has-bench
	for part in feed stream link_paths startup growth lab_speed sweep_cost reading fill_speed; do $(BIN)/python -m benchmarks.$$part || exit; done

soak: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.soak

fuzz: $(VENV)/.has-test $(VENV)/.has-fuzz
	$(BIN)/python -m benchmarks.fuzz

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else \
		"this needs Python 3.11 or later; name one, as in: make PYTHON=python3.12 demo")'
	@echo 'Installing into $(VENV). This happens once, and takes about half a minute.'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --no-compile --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --no-compile --editable '.[$*]'
	@touch $@

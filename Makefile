# Every target makes the environment that it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Modules are compiled as they are first used, which is quicker than all at once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo image test test-compose lint bench soak fuzz

demo: $(VENV)/.has-product
	$(BIN)/repeater run demo --dashboard auto

# For a machine that can reach no image registry; elsewhere Compose builds the image itself.
image: $(VENV)/.has-test
	$(BIN)/python -m tests.compose.standin

test: $(VENV)/.has-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --ignore tests/compose

test-compose: $(VENV)/.has-test
	$(BIN)/pytest tests/compose

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-test $(VENV)/.has-bench
	for part in feed stream link_paths startup growth lab_speed; do $(BIN)/python -m benchmarks.$$part || exit; done

soak: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.soak

fuzz: $(VENV)/.has-test $(VENV)/.has-fuzz
	$(BIN)/python -m benchmarks.fuzz

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else \
		"this needs Python 3.11 or later; name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@touch $@

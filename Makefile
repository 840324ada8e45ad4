# Every target sets up its own environment in $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
# The version that the figures were measured with. For a small download on Linux, install torch's CPU build first.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
export SCAN

.PHONY: demo test lint

demo: $(VENV)/.installed
	$(BIN)/brainbundles demo $${SCAN:+"$$SCAN"} -o demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q

# mypy cannot follow the installer's mapping of common/ to `brainbundles`, so it gets a link of that name.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/typing && ln -sfn "$(CURDIR)/common" $(VENV)/typing/brainbundles
	MYPYPATH=$(VENV)/typing $(BIN)/mypy -p brainbundles -p bundles

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install $(TORCH)
	$(BIN)/pip install -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -e ".[dev]"
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-napari lint

demo: $(VENV)/.installed
	$(BIN)/skfilters-adaptive demo

test: $(VENV)/.installed-test
	$(BIN)/pytest --numprocesses auto --dist worksteal

# Qt stays out of the main environment. Without a screen, the viewer opens on a virtual one.
test-napari:
	$(MAKE) VENV=.venv-napari .venv-napari/.installed-test-napari
	.venv-napari/bin/npe2 validate --imports skfilters_adaptive/_napari/napari.yaml
	$(if $(DISPLAY),,$(shell command -v xvfb-run)) .venv-napari/bin/pytest tests_napari

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

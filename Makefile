PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv leaves bytecode to the first import. Without it, each process would start seconds later.
unexport PYTHONDONTWRITEBYTECODE
# Each core has a process of tests, so idle threads of BLAS would only spin against them.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

.PHONY: demo test test-quick test-files test-lowest test-hosts test-windows test-arm test-napari test-fit fit lint docs bench

demo: $(VENV)/.installed
	$(BIN)/skfilters-adaptive demo

test: $(VENV)/.installed-test
	$(PYTEST)

test-quick: $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

# For another Python, whose zarr and tifffile differ: make test-files PYTHON=… VENV=…
test-files: $(VENV)/.installed-test-files
	$(PYTEST) tests/io

# A few tests that use each dependency, with all of them at the lowest version that is declared.
LOWEST_TESTS := tests/io/test_contract.py tests/io/test_remote.py tests/io/test_picture.py \
	tests/pipeline/test_write_image.py tests/filters/test_dask_versions.py tests/cli/test_info.py \
	tests/pipeline/test_cluster.py::test_a_scheduler_by_address_with_statistics \
	tests/cli/test_compare.py::test_every_panel_is_what_its_command_gives \
	tests/cli/test_program.py tests/cli/test_demo.py
test-lowest:
	$(MAKE) VENV=.venv-lowest .venv-lowest/.lowest
	$(subst $(BIN)/,.venv-lowest/bin/,$(PYTEST)) $(LOWEST_TESTS)

# A cluster over three network namespaces. It skips without root.
test-hosts: $(VENV)/.installed-test
	$(BIN)/pytest tests_hosts

# Windows and ARM are set up in this folder. Each compares its pixels with those of this machine.
EMULATED ?= .venv-emulated
RESULTS := $(abspath $(EMULATED))/results.npz
EMULATE := UV=$(abspath $(BIN)/uv) OTHER_RESULTS=$(RESULTS)
SAMPLE := tests/filters/test_other_machine.py
# Fuzzing and a cluster that compiles all anew take long under Wine, and show little of it.
WINDOWS_TESTS ?= tests/io tests/pipeline tests/cli tests/stored $(SAMPLE) -k "not fuzz" \
	--ignore tests/pipeline/test_cluster.py

test-windows: $(RESULTS)
	$(EMULATE) .ci/windows $(EMULATED)/windows -m pytest $(WINDOWS_TESTS)

test-arm: $(RESULTS)
	$(EMULATE) .ci/arm $(EMULATED)/arm -m pytest $(SAMPLE)

.PHONY: $(RESULTS)
$(RESULTS): $(VENV)/.installed-test
	mkdir -p $(EMULATED)
	$(BIN)/python -m tests.filters.test_other_machine $@

# Qt stays out of the main environment. Without a screen, the viewer opens on a virtual one.
test-napari:
	$(MAKE) VENV=.venv-napari .venv-napari/.installed-test-napari
	.venv-napari/bin/npe2 validate --imports skfilters_adaptive/_napari/napari.yaml
	$(if $(DISPLAY),,$(if $(filter Linux,$(shell uname)),xvfb-run)) .venv-napari/bin/pytest tests_napari

# PyTorch stays out of the main environment too.
test-fit:
	$(MAKE) VENV=.venv-fit .venv-fit/.installed-test-fit
	.venv-fit/bin/pytest tests_fitting

# The order matters: the evidence is seen through the bounds, and the blend mixes shrunk frames.
fit:
	@echo "This replaces the weights of denoise. It takes over an hour on one core."
	$(MAKE) VENV=.venv-fit .venv-fit/.installed-fit
	for network in bounds evidence shrinkage blend; do \
		.venv-fit/bin/python -m fitting.fit_$$network || exit; \
	done

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# docs/api and docs/gallery are generated. Without them, every example runs again.
docs: $(VENV)/.installed-docs
	rm -rf build/html docs/api docs/gallery
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/html

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.targets
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.masks
	$(BIN)/python -m benchmarks.start_up
	$(BIN)/python -m benchmarks.whole_job
	$(BIN)/python -m benchmarks.many_files

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.lowest: pyproject.toml .ci/lowest.py | $(BIN)/uv
	$(BIN)/python .ci/lowest.py > $@.txt
	$(BIN)/uv pip install --python $(BIN)/python --quiet -c $@.txt --editable ".[cluster,test-files]" \
		|| $(BIN)/python -m pip install --quiet -c $@.txt --editable ".[cluster,test-files]"
	touch $@

$(VENV)/.installed-fit $(VENV)/.installed-test-fit: $(VENV)/.cpu-torch

$(VENV)/.cpu-torch: .ci/cpu_torch.py | $(BIN)/python
	$(BIN)/python .ci/cpu_torch.py
	touch $@

# One stamp for each extra of pyproject.toml. uv takes seconds for them, where pip takes minutes.
# pip remains for a machine that reaches packages only through pip's own settings.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --python $(BIN)/python --quiet --editable ".[$*]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

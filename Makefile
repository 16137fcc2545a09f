# Everything is installed in .venv, at the versions in constraints.txt.
PYTHON ?= python3
WORKERS ?= 2

BIN := .venv/bin
LOWEST := .venv/lowest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: help demo test test-quick test-bounds test-lowest test-notebook test-containers test-bridges test-mutants test-c demo-qemu lint setup kernels clean

help:
	@echo "make demo             run the paper's benchmark as two processes"
	@echo "make demo-qemu        run the C sensor on an emulated micro:bit (needs QEMU and ARM's gcc)"
	@echo "make test             run the tests"
	@echo "make test-quick       run all but the slow ones, within a minute"
	@echo "make test-bounds      run the observer's, with bounds checks in compiled code"
	@echo "make test-lowest      run the quick ones and each command, at the lowest declared versions"
	@echo "make test-notebook    execute examples/study.ipynb"
	@echo "make test-containers  build the images and test them (needs Docker)"
	@echo "make test-bridges     test the MQTT bridge against a broker (needs Mosquitto)"
	@echo "make test-mutants     check that conformance catches faults in our sensors (needs cc)"
	@echo "make test-c           put the C sensor through compilers, sanitizers, a fuzzer and QEMU"
	@echo "make lint             check style, types and imports"
	@echo "make setup            install hushnet and the development tools in .venv"
	@echo "make clean            remove .venv and the caches; results are kept"

demo: .venv/installed
	$(BIN)/hushnet demo

demo-qemu: .venv/installed
	@command -v arm-none-eabi-gcc >/dev/null && command -v qemu-system-arm >/dev/null || { \
	  echo "Install gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm first" >&2; exit 1; }
	$(MAKE) -C sensor/c qemu
	HUSHNET=$(abspath $(BIN))/hushnet sensor/c/examples/qemu/demo results/demo-qemu

test: kernels
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -rfEs

test-quick: kernels
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -m 'not slow'

test-bounds: export HUSHNET_CHECK_BOUNDS = 1
test-bounds: setup
	$(BIN)/python observer/compile_kernels.py
	$(BIN)/pytest -n $(WORKERS) --dist worksteal tests/observer tests/lab/advise/test_fitting.py

# Another Numba must not share the cache of machine code.
test-lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/cache
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python observer/compile_kernels.py
	$(LOWEST)/bin/pytest -n $(WORKERS) --dist worksteal -m 'not slow or smoke'

test-notebook: kernels
	@$(INSTALL) ipykernel nbclient
	PATH=$(abspath $(BIN)):$$PATH jupyter execute --timeout 600 --output $(abspath .venv)/study examples/study.ipynb

# These tests mostly wait, so they run side by side.
test-containers: setup
	docker compose build --quiet
	$(BIN)/pytest -n 4 -rs tests/containers

test-bridges: kernels
	$(BIN)/pytest -n 3 -rs tests/broker

test-mutants: setup
	$(BIN)/pytest tests/mutants

# The runs under QEMU mostly wait.
test-c: kernels
	python3 sensor/c/footprint.py --check
	$(BIN)/pytest -n 7 --dist worksteal -rs tests/c/toolchain tests/c/test_*.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

setup: .venv/installed-dev

# Once, so that the test workers do not each compile them.
kernels: setup
	$(BIN)/python observer/compile_kernels.py

clean:
	rm -rf .venv .hypothesis .mypy_cache .pytest_cache .ruff_cache dist
	find benchmarks lab observer protocol sensor tests -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "hushnet needs Python 3.11 or newer, and $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo older or absent)."; \
	  echo "Install one and name it: make $(MAKECMDGOALS) PYTHON=python3.11"; exit 1; } >&2
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing hushnet in .venv, which takes about a minute"
	@$(INSTALL) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing hushnet and the development tools in .venv, which takes about a minute"
	@$(INSTALL) -e '.[dev]'
	@touch .venv/installed $@

# What these libraries need in turn is left free, so pip takes the newest, as it would for a user.
$(LOWEST)/installed: pyproject.toml constraints.txt .ci/lowest.py | $(BIN)/pip
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py >$(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --no-compile \
	  -r $(LOWEST)/requirements.txt -e .
	@touch $@

# The Python for .venv. By default, scripts/find-python picks one.
PYTHON ?=
BIN := .venv/bin
KERNEL := $(wildcard $(addprefix underlay/kernel/*.,pyx pxd pxi h))
PARALLEL := -n 2 --dist worksteal
MAKEFLAGS += --no-print-directory

.PHONY: run install install-dev kernel test test-long test-docker test-versions test-wheel lint bench clean

run: install
	$(BIN)/underlay run

# The kernel compiles while the libraries are installed.
install:
	@scripts/make-venv "$(PYTHON)"
	@$(MAKE) -s -j 2 .venv/has-project .venv/has-libraries

install-dev: install
	@$(MAKE) -s .venv/has-dev-tools

# Compiles only the modules whose sources have changed.
kernel:
	@[ -e .venv/has-project ] || $(MAKE) install
	$(BIN)/python setup.py --quiet build_ext --inplace
	@[ .venv/has-build-tools -nt .venv/has-project ] || touch .venv/has-project

test: install-dev
	$(BIN)/pytest $(PARALLEL)

test-long: install-dev
	$(BIN)/pytest $(PARALLEL) -m 'long and not docker' --timeout 900

test-docker: install-dev
	$(BIN)/pytest -m docker --timeout 1800 tests/docker

test-versions:
	.ci/versions

test-wheel:
	PYTHON="$(PYTHON)" .ci/wheel

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install-dev
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv build *.egg-info

.venv/has-build-tools: pyproject.toml constraints.txt
	echo "Installing NumPy and Cython"
	$(BIN)/python scripts/install.py build
	touch $@

.venv/has-libraries: .venv/has-build-tools
	echo "Installing SciPy, CVXPY, ZeroMQ and the other libraries"
	$(BIN)/python scripts/install.py run
	touch $@

# An editable install leaves no bytecode, and where Python may not write any, each start would compile it anew.
.venv/has-project: .venv/has-build-tools setup.py $(KERNEL)
	echo "Compiling the kernel, which takes a minute or two"
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q underlay protocol agents launcher benchmarks
	touch $@

.venv/has-dev-tools: .venv/has-build-tools
	echo "Installing the extras and the test tools"
	$(BIN)/python scripts/install.py dev
	touch $@

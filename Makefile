PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/runtime
	$(BIN)/python examples/demo.py

# Two test processes share the cores, so idle OpenMP threads should sleep and not spin.
test: .venv/dev
	OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/dev
	$(BIN)/asv machine --yes > /dev/null
	$(BIN)/asv run --python=same --show-stderr $(if $(ONLY),--bench '$(ONLY)')

# Some systems ship Python without ensurepip. Their own pip can fill the environment.
$(BIN)/pip:
	$(PYTHON) -m venv .venv || \
		($(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install pip)

.venv/runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/pip install --quiet --no-deps particles  # it pins an old NumPy, but runs on the new
	touch $@ .venv/runtime

PYTHON ?= python3
BIN := .venv/bin

COMMIT ?= HEAD
PYPY ?= $(shell command -v pypy3)
RANGE ?= HEAD~4..HEAD

.PHONY: demo test test-quick lint docs bench bench-peers bench-drop-in bench-long bench-evidence bench-compare \
	bench-history battery

demo: .venv/runtime
	$(BIN)/python examples/demo.py

# Two test processes share the cores, so idle OpenMP threads should sleep and not spin.
# Tests start hundreds of processes, which would each compile the source if no bytecode were kept.
test: .venv/dev
	OMP_WAIT_POLICY=passive PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist worksteal $(OPTIONS)

test-quick:
	$(MAKE) test OPTIONS=--quick

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/mkdocs build --strict

# Forking spares each benchmark its imports, which must therefore start no threads.
# The classes named Time are for comparing commits.
bench: .venv/machine
	$(if $(NARROW),$(AVX2)) $(BIN)/asv run --python=same --show-stderr --launch-method forkserver \
		--bench '$(or $(ONLY),^(?!.*\.Time\.|bench_long))'

# Numba's layer is named, as mkl_random brings TBB with it.
PEERS = $(if $(NARROW),$(AVX2)) NUMBA_THREADING_LAYER_PRIORITY='omp tbb workqueue' \
	$(BIN)/python -m pytest benchmarks/peers -q -W default --benchmark-quiet
AVX2 = NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma,+bmi2 \
	NPY_DISABLE_CPU_FEATURES='X86_V4 AVX512_ICL AVX512_SPR' \
	XLA_FLAGS=--xla_cpu_max_isa=AVX2 MKL_ENABLE_INSTRUCTIONS=AVX2

bench-peers: .venv/peers
	rm -f .venv/peers-*.json
	NUMBA_NUM_THREADS=2 $(PEERS) --benchmark-json=.venv/peers-two.json
	NUMBA_NUM_THREADS=1 $(PEERS) -k '1000000-' --benchmark-json=.venv/peers-one.json
	$(if $(PYPY),$(BIN)/python -m benchmarks.peers.in_pypy $(PYPY) .venv/peers-pypy.json)
	$(BIN)/python benchmarks/peers/report.py .venv

bench-drop-in: .venv/peers
	$(BIN)/pip install --quiet squigglepy
	$(BIN)/pip install --quiet --no-deps financepy  # it pins an old Numba, but runs on the new
	NUMBA_THREADING_LAYER_PRIORITY='omp tbb workqueue' $(BIN)/python -m benchmarks.peers.drop_in

bench-long:
	$(MAKE) bench ONLY=^bench_long

bench-evidence: .venv/dev
	$(BIN)/pip install --quiet dynesty
	$(BIN)/python -m benchmarks.peers.evidence

bench-compare: .venv/machine
	$(if $(BASE),,$(error name the commit to compare with: make bench-compare BASE=<commit>))
	$(BIN)/python tools/compare_commits.py '$(BASE)' '$(COMMIT)' $(if $(ONLY),'$(ONLY)')

bench-history: .venv/machine
	$(BIN)/asv run '$(RANGE)' --steps 10 --skip-existing-successful $(if $(ONLY),--bench '$(ONLY)')
	$(BIN)/asv publish

battery: .venv/runtime
	$(BIN)/python tools/battery.py $(TESTS)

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

.venv/machine: .venv/dev
	$(BIN)/asv machine --yes > /dev/null
	touch $@

# A peer that does not install on this platform is left out of the comparison.
.venv/peers: .venv/dev
	$(BIN)/pip install --quiet pytest-benchmark
	-$(BIN)/pip install --quiet jax
	-$(BIN)/pip install --quiet mkl_random
	touch $@

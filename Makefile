# Python 3.11 is the newest for which PyBullet has a wheel.
PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python tools/install.py --pybullet "$(PYBULLET)"

# Packages are installed uncompiled, and without this each process would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all sweep pytest lint kernels regression regression-update reference docs results bench

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL)
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) dev
	touch $@

# Rerun takes over 500 MB, so only the slow tests and the benchmarks install it.
$(VENV)/.installed-viewer: $(VENV)/.installed-dev
	$(INSTALL) viewer
	touch $@

demo: $(VENV)/.installed
	$(BIN)/simlab run walking -e legged-odometry -e diligent-kio -e invariant-kio --runs 50 --out out/demo

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests' workers would each compile the same kernels, so that is done once, beside the rest of
# the installation and the lint. It only saves time: if it fails, the tests will say why.
kernels: $(VENV)/.installed
	-$(BIN)/simlab run standing --truth ideal --set duration=0.5 --runs 1 -e invariant-kio -e ocekf -e swa -e centroidal-kf -e tilt-kf >/dev/null
	-$(BIN)/simlab run landmark-walking --truth ideal --set distance=0.1 --runs 1 -e invariant-kio-landmarks >/dev/null
	-$(BIN)/simlab run human-swing --truth ideal --set duration=1 --runs 1 --tuning thesis >/dev/null

test:
	$(MAKE) -j2 lint kernels
	$(MAKE) pytest MARKS="not sweep"

test-all: test
	$(MAKE) sweep

sweep: $(VENV)/.installed-viewer
	$(MAKE) pytest MARKS=sweep

pytest: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist loadfile -m "$(MARKS)"

# The numerical regression test alone. `make test` includes it.
regression: $(VENV)/.installed-dev
	$(BIN)/pytest tests/regression

# Rewrites that test's stored values, for every case or for those named in CASES.
regression-update: $(VENV)/.installed-dev
	$(BIN)/python tests/regression/update_stored_values.py $(CASES)

reference: $(VENV)/.installed-dev
	$(BIN)/python tools/reference.py
	$(BIN)/ruff format --quiet docs/reference

# Builds the manual as a website in site/. `.venv/bin/mkdocs serve` previews it with search.
docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Measures the sections of the manual that SECTIONS names, or `all`. Without SECTIONS, it lists them.
results: $(VENV)/.installed-viewer
	$(BIN)/python benchmarks/update.py $(SECTIONS)

bench: $(VENV)/.installed-viewer
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/long_logs.py
	$(BIN)/python benchmarks/datasets.py
	$(BIN)/python benchmarks/viewer.py

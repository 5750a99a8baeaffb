# Python 3.11 is the newest for which PyBullet has a wheel.
PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python tools/install.py --pybullet "$(PYBULLET)"

.PHONY: demo test lint results bench

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL)
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) dev
	touch $@

demo: $(VENV)/.installed
	$(BIN)/simlab run walking -e legged-odometry -e diligent-kio -e invariant-kio --runs 50 --out out/demo

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -n auto --dist loadfile

results: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/results.py
	$(BIN)/python benchmarks/verdicts.py

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/long_logs.py
	$(BIN)/python benchmarks/datasets.py

PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
QUICK := tests/solar tests/schemas tests/quality tests/logs tests/derive tests/test_layout.py

.PHONY: install demo quick test lint bench

install: .venv/installed

# If the real year's package cannot be installed, the command says so and runs the simulated year.
demo: .venv/installed
	-$(PIP) --editable ".[demo]"
	$(BIN)/tiltcore demo --real

quick: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(QUICK)

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable ".[dev]"
	touch $@

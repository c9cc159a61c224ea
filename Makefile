PYTHON ?= python3
BIN := .venv/bin
# An editable install holds a copy of the bundled sweeps, so it is redone when they change.
INPUTS := pyproject.toml constraints.txt $(wildcard sweeps/*.toml sweeps/*.py)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
TESTS ?= -m "not slow"

.PHONY: paper install test test-slow test-lowest test-newest docs bench soak soak-network pins

paper: install
	$(BIN)/molsweep paper

install: .venv/.installed

test: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m compileall -q pipeline storage
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: .venv/.installed-test .venv/.installed-bench
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

# Each tests a fresh environment: with the lowest versions that pyproject.toml allows, or the newest.
test-lowest: PINS = sed -nE 's/^ *"([a-z0-9-]+)(\[.*\])?>=(.*)",$$/\1==\3/p' pyproject.toml
test-newest: PINS = true
test-lowest test-newest: test-%:
	$(PYTHON) -m venv --clear build/$*
	$(PINS) > build/$*/pins.txt
	build/$*/bin/python -m pip install --quiet --constraint build/$*/pins.txt --editable '.[test]'
	build/$*/bin/pytest --numprocesses 2 --dist worksteal $(TESTS)

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/site
	@echo Open build/site/index.html

bench: .venv/.installed-bench
	$(BIN)/python -m compileall -q pipeline storage
	$(BIN)/python benchmarks/bench.py

soak: install
	$(BIN)/python benchmarks/soak.py

soak-network: install
	$(BIN)/python benchmarks/soak_network.py

pins:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet \
		--no-header --no-annotate --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"molsweep needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: $(INPUTS) | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.installed-%: $(INPUTS) | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/.installed

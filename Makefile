PYTHON ?= python3
BIN := .venv/bin
# An editable install holds a copy of the bundled sweeps, so it is redone when they change.
INPUTS := pyproject.toml constraints.txt $(wildcard sweeps/*.toml sweeps/*.py)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: paper install test test-slow docs bench soak pins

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

test-slow: .venv/.installed-test
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/site
	@echo Open build/site/index.html

bench: .venv/.installed-bench
	$(BIN)/python -m compileall -q pipeline storage
	$(BIN)/python benchmarks/bench.py

soak: install
	$(BIN)/python benchmarks/soak.py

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

# Each target sets up .venv first, so it needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: quick test check docs test-slow test-lowest

quick: .venv/installed
	$(BIN)/adaq run quick

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -m slow

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -q -n 2 --dist loadfile -m 'not root and not slow'

check: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link is a warning, and so an error. Nothing is reused, or it would be found only once.
docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs site
	@echo "Open site/index.html"

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit("adaq needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed

# Each "name>=version" in pyproject.toml is installed as name==version. It needs Python 3.11.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n 's/.*"\([a-z][a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check -c .venv-lowest/pins.txt -e '.[test]'
	touch $@

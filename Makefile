# Each target sets up .venv first, so it needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: quick test check docs test-slow test-lowest test-3.14

quick: .venv/installed
	$(BIN)/adaq run quick

# The tests start many processes, which import sooner with .pyc files and without BLAS threads.
# tests/conftest.py sets the order of the files.
test: .venv/installed-dev
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -m slow

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -q -n 2 --dist loadfile -m 'not root and not slow'

# The tests of what reads bytecode, which changes with each Python: versions, checks and the compiler.
BYTECODE_TESTS := adaq/usercode/source tests/test_sweeps/test_check.py \
	$(addprefix tests/test_adaq/test_custom/test_,versions.py python_versions.py) \
	$(addprefix tests/test_adaq/test_compiler/test_,meaning.py classes.py random_classes.py strides.py)

test-3.14: .venv-3.14/installed
	.venv-3.14/bin/python -m pytest -q -n 2 --dist loadfile $(BYTECODE_TESTS)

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

.venv-3.14/bin/pip:
	@if python3.14 -c 'import ensurepip' 2>/dev/null; then \
		python3.14 -m venv --clear .venv-3.14; \
	elif command -v micromamba >/dev/null; then \
		micromamba create --quiet -y -p "$(CURDIR)/.venv-3.14" -c conda-forge python=3.14 pip; \
	else \
		echo "The tests on Python 3.14 need python3.14, with its venv module, or micromamba on PATH" >&2; \
		exit 1; \
	fi

.venv-3.14/installed: pyproject.toml constraints.txt | .venv-3.14/bin/pip
	.venv-3.14/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt \
		--root-user-action=ignore -e '.[gym]' hypothesis pytest pytest-timeout pytest-xdist
	touch $@

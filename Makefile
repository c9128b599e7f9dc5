PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A notebook's cells share one kernel, so xdist must keep each file on one worker.
NBVAL := -n 2 --dist loadfile --no-loadscope-reorder --nbval --nbval-current-env --nbval-cell-timeout=600
# Every kernel and build starts Python again, so each module should be compiled only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book pdf figures quick test lint portable audit newest lowest refresh bench diffs pins

book: $(VENV)/book-installed  ## the site, in _build/html
	$(BIN)/bioctl build

pdf: $(VENV)/book-installed  ## the site and the PDF
	$(BIN)/bioctl build --pdf

figures: $(VENV)/book-installed  ## every figure and claims.csv, in figures/
	$(BIN)/bioctl figures

quick: $(VENV)/dev-installed  ## ruff, and the tests that are not marked slow
	$(BIN)/ruff check .
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test: lint  ## unit tests, docstring examples, browser tests and strict nbval
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(NBVAL)

# NumPy's baseline instructions (this setting is for x86-64), and another BLAS thread count.
# The timeout stops idle BLAS threads from spinning on cores that the kernels need.
OLDER_PROCESSOR := NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4 AVX512_ICL AVX512_SPR" \
	OPENBLAS_NUM_THREADS=2 OPENBLAS_THREAD_TIMEOUT=4

portable: $(VENV)/dev-installed  ## nbval again, as on an older processor
	$(OLDER_PROCESSOR) $(BIN)/pytest $(NBVAL) chapters

newest: $(VENV)/dev-installed  ## the same, on the newest Python that can be found or installed
	python="$$($(BIN)/python .ci/newest_python.py)" && \
	$(BIN)/uv venv --quiet --clear --python "$$python" .venv-newest && \
	$(BIN)/uv pip install --quiet --python .venv-newest -r requirements.txt -e . \
		-c requirements-dev.txt nbval pytest-xdist
	.venv-newest/bin/python --version
	$(OLDER_PROCESSOR) .venv-newest/bin/pytest $(NBVAL) chapters

# The oldest release of each dependency that pyproject.toml allows.
lowest: $(VENV)/dev-installed  ## the site with every figure and verdict, at the lower bounds
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e .
	.venv-lowest/bin/bioctl build --out .venv-lowest/site
	.venv-lowest/bin/bioctl figures xanthan --out .venv-lowest/figures
	BIOCTL_LOWEST=.venv-lowest $(BIN)/pytest -q tests/test_exported.py

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: $(VENV)/book-installed  ## store new outputs in the notebooks
	$(BIN)/bioctl refresh

audit: $(VENV)/book-installed  ## store how firm each verdict is; follow it with refresh
	$(BIN)/bioctl audit

bench: $(VENV)/dev-installed  ## the table in docs/speed.md
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks

diffs: $(VENV)/dev-installed  ## have git diff show notebooks as text, in this checkout
	git config diff.jupytext.textconv '"$(abspath $(BIN))/jupytext" --from ipynb --to md --output - <'

PIN := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
# JupyterLab is left out of requirements.txt, because Binder brings its own. It does not need
# rfc3987-syntax, which would add two seconds to the start of every program that reads a notebook.
pins:  ## rewrite the requirement files from pyproject.toml
	$(PIN) pyproject.toml -o requirements.txt
	$(PIN) pyproject.toml --group dev -c requirements.txt -o requirements-dev.txt \
		--no-emit-package rfc3987-syntax

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/book-installed: requirements.txt pyproject.toml bioctl/_released.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements.txt -e .
	@touch $@

$(VENV)/dev-installed: requirements-dev.txt $(VENV)/book-installed
	$(BIN)/python -m pip install --quiet --no-deps -r requirements-dev.txt
	@touch $@

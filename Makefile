PYTHON ?= python3
VENV := .venv
.DEFAULT_GOAL := help
.PHONY: help figures test notebooks lab site bench data matrices lock clean

# The conda environment of environment.yml is used as it is. Anywhere else, $(call needs,EXTRA)
# is a stamp file whose rule installs that extra of pyproject.toml into .venv.
ifneq ($(and $(CONDA_PREFIX),$(or $(RKALIB_CONDA),$(filter rkalib,$(notdir $(CONDA_PREFIX))))),)
PY := "$(CONDA_PREFIX)/bin/python"
needs = $(if $(filter bench,$(1)),conda-bench)
.PHONY: conda-bench
conda-bench:
	$(PY) -m pip install --quiet -c requirements.lock -e ".[bench]"
else
PY := $(VENV)/bin/python
needs = $(VENV)/.has-$(1)
endif

$(VENV)/bin/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("rkalib needs Python 3.11 or newer: make PYTHON=/path/to/python3.11 ...")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.has-%: pyproject.toml requirements.lock | $(VENV)/bin/uv
	$(VENV)/bin/uv pip install --quiet --compile-bytecode --python $(VENV) -c requirements.lock -e ".$(if $(filter-out core,$*),[$*])"
	@touch $@

help: ## List the targets
	@grep -hE '^[a-z]+:.*## ' $(MAKEFILE_LIST) | awk -F ':.*## ' '{printf "  make %-12s %s\n", $$1, $$2}'

figures: $(call needs,notebooks) ## Run the notebooks; write figures, their numbers and the claims table to figures/
	$(PY) -m rkalib figures --out figures

test: $(call needs,test) ## Run ruff, mypy, import-linter, pytest and nbval
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(PY) -c 'from importlinter.cli import lint_imports_command as run; run()' --no-cache --no-logo
	$(PY) -m pytest
	IPYTHONDIR="$(CURDIR)/build/ipython" $(PY) -m pytest --nbval --nbval-current-env notebooks/*.ipynb

notebooks: $(call needs,notebooks) ## Refresh the outputs stored in notebooks/; the last one downloads the tooth
	$(PY) -m rkalib._commands.runner notebooks/report.ipynb notebooks/[0-9]*.ipynb

lab: $(call needs,lab) ## Open the notebooks in JupyterLab
	$(PY) -m jupyterlab notebooks

site: $(call needs,site) ## Build the static site in build/site
	$(PY) -m sphinx -W -q -E -b html -c docs -d build/doctrees . build/site

bench: $(call needs,bench) ## Measure speed and memory against peers, and score the advice
	$(PY) benchmarks/run.py
	$(PY) benchmarks/advice.py

data: $(call needs,core) ## Fetch every remote data set into the cache
	$(PY) data/fetch.py

matrices: $(call needs,core) ## Regenerate the two matrices that ship in data/
	$(PY) data/generate.py

lock: | $(VENV)/bin/uv ## Bring requirements.lock into step with pyproject.toml
	$(VENV)/bin/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

clean: ## Remove .venv and the built site
	rm -rf $(VENV) build/site build/doctrees

-include classroom/classroom.mk

PYTHON ?= python3
VENV ?= .venv
# The versions that CI uses. Set CONSTRAINTS= to get the newest that your Python can have.
CONSTRAINTS ?= constraints.txt

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet $(if $(CONSTRAINTS),-c $(CONSTRAINTS))

PACKAGE := pyproject.toml hatch_build.py jaxfdc/curves/tally.c

.PHONY: demo quick test test-oldest lint docs outputs bench cards gpu-bench

demo: $(VENV)/has-core
	$(BIN)/jaxfdc demo

# The tests that compile little, which between them pass through every study.
QUICK ?= tests/records tests/interface tests/faces/test_answers.py tests/faces/test_plots.py \
	$(filter-out %stores.py %urls.py,$(wildcard tests/io/test_*.py)) \
	tests/fitting/test_fit.py tests/fitting/test_few_ties.py tests/fitting/test_result.py \
	tests/study/test_faces_of_results.py tests/study/test_guard.py tests/uncertainty/test_faces.py \
	tests/scenarios/test_study.py tests/correction/test_correct.py tests/metrics/test_evaluate.py \
	tests/regional/test_kriging.py

quick: $(VENV)/has-test
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK)

test: $(VENV)/has-test
	$(BIN)/pytest -n 2 --dist loadfile

# What handles tables, files and figures, on the oldest versions that pyproject.toml allows.
OLDEST := $(VENV)-oldest
ON_OLDEST ?= tests/io tests/records tests/interface tests/metrics/test_evaluate.py \
	tests/metrics/test_labels.py tests/study/test_faces_of_results.py tests/faces/test_answers.py \
	tests/faces/test_maps.py

test-oldest: $(OLDEST)/has-test
	$(OLDEST)/bin/pytest -n 2 --dist loadfile $(ON_OLDEST)

docs: $(VENV)/has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

outputs: $(VENV)/has-test
	MPLBACKEND=Agg $(BIN)/python tests/docs/transcripts.py --renew docs/tutorials/*.md
	MPLBACKEND=Agg $(BIN)/python docs/hooks/picture.py
	$(BIN)/python tests/docs/notebooks.py notebooks/*.ipynb

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	$(BIN)/python -m bench $(TOPICS)

# Compile for GPUs, with none present. Name some CASES, such as "fit DREAM", or get all.
cards: $(VENV)-cards/has-cards
	$(VENV)-cards/bin/python -m bench.cards $(CASES)

# Measure this machine's GPU against its CPU, and check that they agree.
gpu-bench: $(VENV)-cuda/has-cuda
	$(VENV)-cuda/bin/python -m bench accelerator

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: $(PACKAGE) $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/has-%: $(PACKAGE) $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@

# JAX starts any plugin that it finds, so each of these has an environment of its own.
$(VENV)-cards/has-cards $(VENV)-cuda/has-cuda: $(PACKAGE) $(CONSTRAINTS)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(if $(CONSTRAINTS),-c $(CONSTRAINTS)) \
		-e ".[$(@F:has-%=%)]"
	touch $@

$(OLDEST)/has-test: $(PACKAGE) constraints.txt .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -c $(OLDEST)/constraints.txt \
		-e ".[netcdf,excel,cluster,remote]" hypothesis pint polars pytest pytest-xdist xlwt
	touch $@

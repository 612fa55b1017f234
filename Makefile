PYTHON ?= python3
BIN := .venv/bin
PEERS := benchmarks/runs
RELEASES := $(PEERS)/release-6ea1d8e/.ready $(PEERS)/release-3db5944/.ready

.PHONY: demo test lint docs installs benchmark

demo: .venv/.core
	$(BIN)/koxkit select --dataset smarto --seed 0 --jobs -1

# The source and the solver are compiled first, so that the tests' many processes do not each compile them.
test: .venv/.dev
	$(BIN)/python -m compileall -q koxkit
	$(BIN)/koxkit check newton > /dev/null
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

# Slow: new environments outside the checkout. PYTHONS names the interpreters to try.
installs:
	tests/installs.sh $(or $(PYTHONS),$(PYTHON))

# Also needs R with glmnet, survival, cmprsk and jsonlite.
benchmark: .venv/.dev $(PEERS)/adelie/.ready $(PEERS)/comprisk/.ready $(PEERS)/knockpy/.ready $(RELEASES)
	$(BIN)/python -m benchmarks.speed $(PARTS)

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[datasets]"
	touch $@

# pip would compile the libraries on one core, and their tests too. A few of their files are not meant to compile.
.venv/.dev: pyproject.toml requirements-dev.txt $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -r requirements-dev.txt
	$(BIN)/python -m compileall -qq -j0 -x '/tests/' .venv/lib || true
	touch .venv/.core $@

$(PEERS)/release-%/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q "koxkit[datasets] @ git+file://localhost$(CURDIR)@$*"
	touch $@

$(PEERS)/%/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q $* $(if $(filter adelie,$*),"numpy<2")
	touch $@

PYTHON ?= python3
BIN := .venv/bin
PEERS := benchmarks/runs
# One BLAS thread a process, bytecode that is kept, rare collections, and freed memory that is used again.
TESTING := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= PYTHONPATH="$(CURDIR)/tests/startup" \
	MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432
# pip would compile every file of the libraries, and build each of our packages in an environment of its own.
INSTALL := $(BIN)/pip install -q --no-compile --no-build-isolation
# The commonest kernels are compiled first, so that the tests' many processes do not each compile them.
WARM_UP := $(TESTING) $(BIN)/python -m tests.warm_up
PYTEST := $(TESTING) $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo test test-slow lint docs hooks test-ends installs benchmark haplotypes

demo: .venv/.core
	$(BIN)/koxkit select --dataset whas500 --exclude los --recipe guided --fdr 0.05 --seed 0 --effects

test: .venv/.test
	$(WARM_UP)
	$(PYTEST) -m "not slow"

test-slow: .venv/.test
	$(WARM_UP)
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# It runs the tutorials and the worked examples, of which one needs R with survival.
docs: .venv/.dev
	$(TESTING) $(BIN)/mkdocs build --strict

hooks: .venv/.dev
	$(BIN)/pre-commit install

# The main job, installed outside the checkout with the oldest libraries that we admit, and with the newest.
test-ends:
	tests/installs.sh

# Slow: new environments outside the checkout. PYTHONS names the interpreters to try.
installs:
	tests/installs.sh $(or $(PYTHONS),$(PYTHON))

# Also needs R with glmnet, survival, cmprsk and jsonlite.
benchmark: .venv/.dev $(PEERS)/adelie/.ready $(PEERS)/comprisk/.ready $(PEERS)/knockpy/.ready $(PEERS)/release/.ready
	$(BIN)/python -m benchmarks.speed $(PARTS)

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[datasets]"
	touch $@

# pip uses one core, so PyTorch and the test tools are unpacked beside our own dependencies, and the rest beside the warm-up.
.venv/.test: pyproject.toml requirements-test.txt $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(INSTALL) hatchling editables
	$(INSTALL) --no-deps $(shell grep '^[a-z]' requirements-test.txt) & \
		$(INSTALL) --no-warn-conflicts -e ".[datasets,dask,files]"; wait
	$(WARM_UP) & $(INSTALL) -r requirements-test.txt && wait
	touch .venv/.core $@

.venv/.dev: .venv/.test requirements-dev.txt
	$(BIN)/pip install -q --no-build-isolation -r requirements-dev.txt
	touch $@

# Real haplotypes and genotypes for the benchmarks, from Debian's packages.
haplotypes:
	mkdir -p $(PEERS)/shapeit4 $(PEERS)/bolt
	cd $(PEERS)/bolt && apt-get download bolt-lmm-example && dpkg -x bolt-lmm-example_*.deb .
	cd $(PEERS)/shapeit4 && apt-get download shapeit4-example && dpkg -x shapeit4-example_*.deb .

$(PEERS)/release/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q "git+file://$(CURDIR)@$(shell git rev-parse 1f41679)"
	touch $@

$(PEERS)/%/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q $* $(if $(filter adelie,$*),"numpy<2")
	touch $@

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
BENCHMARKS ?= speed

.PHONY: demo test test-slow lint kernels bench notebooks docs

demo: $(READY)
	$(BIN)/mcinv demo out/demo

# The kernels compile while the linters run, and not in each of pytest's workers.
test: $(READY)
	$(MAKE) --jobs 2 lint kernels
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(READY) kernels
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: $(READY)
	$(BIN)/python -c "import mcinv; from mcinv.simulation.stations import demo_model, simulate; \
		mcinv.invert(simulate(demo_model(), reflections=True), jobs=1, max_steps=4)"

# For instance: make bench BENCHMARKS="accuracy calibration"
bench: $(READY)
	set -e; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py; done

docs: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fail-on-warning docs out/docs

notebooks: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[notebooks]"
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter nbconvert --to html --execute \
		--output-dir out/notebooks notebooks/*.ipynb

# pip writes bytecode for an ordinary install, but not for an editable one.
$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	$(BIN)/python -m compileall -q mcinv forward priors
	touch $@

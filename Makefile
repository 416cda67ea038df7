PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint benchmarks

demo: .venv/installed
	@folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(BIN)/sf-tomo run programs/lossy_chip.xbb --model channel --epsilon 0.1 --seed 1 --quiet --out "$$folder/demo"

# Many tests start a process, which should not have to compile the package again.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q sf_gaussian_tomo
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m "not slow"

test-all: .venv/installed-dev
	$(BIN)/python -m compileall -q sf_gaussian_tomo
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile $(if $(MARKS),-m "$(MARKS)")

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

benchmarks: .venv/installed-dev
	for name in accuracy regions checks error_bars flaws timed_flaws sources link calibration lab_figures squeezer mesh nightly optqc speed reader programs; do $(BIN)/python benchmarks/$$name.py || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed

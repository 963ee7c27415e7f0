PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: studies test lint benchmark

studies: $(READY)
	$(BIN)/contin run liu_wang liu_xu yan_jia li_wang_chen zhu -o results

test: $(READY)
	$(BIN)/pytest -q -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python -m benchmarks

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

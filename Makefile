PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint generate bench pins

demo: $(READY)
	$(BIN)/headworks run examples/robust_tank.yaml --out out/demo

test: $(READY)
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/python scripts/generate.py --check

generate: $(READY)
	$(BIN)/python scripts/generate.py

# make bench DATA=folder [ONLY="sizing engines"]. Without DATA, what needs no outside files.
bench: $(READY)
	$(BIN)/python -m benchmarks $(if $(DATA),--data $(DATA) $(ONLY),layout)

pins: $(READY)
	$(BIN)/python -m pip list --format=freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

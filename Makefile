PYTHON ?= python3
PYTHONS ?= python3.11 python3.13
BIN := .venv/bin
READY := .venv/.ready
# Without npm, the test of the Node example is skipped.
NODE_READY := $(if $(shell command -v npm),examples/node/node_modules/.ready)

.PHONY: demo test test-system test-gateway test-installs test-windows lint generate bench pins

demo: $(READY)
	$(BIN)/headworks run examples/robust_tank.yaml --out out/demo

# The tests start many servers, which must not each compile the source where Python caches nothing.
test: $(READY) $(NODE_READY)
	$(BIN)/python -m compileall -q clients/python services
	$(BIN)/python -m pytest -n 2 --dist loadfile

# make test-system [ONLY=tests/system/FILE.py]. docs/deployment.md says what it needs.
test-system: $(READY)
	$(BIN)/python -m pytest -m system $(or $(ONLY),tests/system)

# docs/installing.md says what these three need.
test-gateway: $(READY)
	$(BIN)/python -m tests.system.fuzz_gateway

test-installs: $(READY)
	$(BIN)/python -m tests.system.installs $(PYTHONS)

test-windows: $(READY)
	$(BIN)/python -m tests.system.windows out/wine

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

examples/node/node_modules/.ready: examples/node/package.json
	cd examples/node && npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

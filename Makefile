PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := $(shell $(PYTHON) -c 'import sys; print("constraints/python%d.%d.txt" % sys.version_info[:2])')

.PHONY: demo test lint docs tree

demo: $(VENV)/installed
	$(BIN)/pipefit demo --out demo

test: $(VENV)/installed
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow" $(TESTS)

# mypy, import-linter and the API reference cannot follow setuptools' folder mapping, so they get a
# copy laid out as the package installs.
tree:
	rm -rf build/tree && mkdir -p build/tree && cp -R app build/tree/pipefit
	cp -R models datasets fitting forecasts reports build/tree/pipefit

docs: $(VENV)/installed tree
	$(BIN)/mkdocs build

lint: $(VENV)/installed tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/tree && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy pipefit
	cd build/tree && $(abspath $(BIN))/lint-imports ../../pyproject.toml --no-cache

$(VENV)/installed: pyproject.toml $(wildcard $(PINS))
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(addprefix -c ,$(wildcard $(PINS))) -e '.[dev]'
	touch $@

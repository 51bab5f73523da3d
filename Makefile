PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install run test test-installs lint bench validate reproduce

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -c "from cmsm.engine.sweep import warm_up; warm_up()"
	touch $@

run: install
	$(BIN)/cmsm demo $(if $(PORT),--port $(PORT))

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Builds clean environments, which takes minutes and the package index.
test-installs: install
	$(BIN)/pytest tests/check_installs.py

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: install
	$(BIN)/python -m benchmarks $(PARTS)

validate: install
	$(BIN)/python -m benchmarks.validate $(DESIGNS)

reproduce: install
	$(BIN)/python -m benchmarks.reproduce

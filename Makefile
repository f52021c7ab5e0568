PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: setup train demo docs lint quick test

setup: .venv/installed

train: setup
	$(BIN)/python train.py model=sta_cnn

demo: setup
	$(BIN)/stacnn speller

docs: setup
	$(BIN)/mkdocs build --strict

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(PYTEST) -m 'not slow'

test: lint .venv/installed-llm
	$(PYTEST)

# pip would compile the packages on one core. Some ship files that are not meant to compile.
.venv/installed: pyproject.toml constraints.txt
	test -d $(BIN) || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j0 .venv || true
	touch $@

# Only the full tests get transformers. Once it is there, torchmetrics imports it in every command.
.venv/installed-llm: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[llm]'
	touch $@

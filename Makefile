PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALLED := .venv/.installed
RECENT := -c "import sys; sys.exit(sys.version_info < (3, 11))"

.PHONY: install run test lint test-slow test-cluster bench pins

install: $(INSTALLED)

$(INSTALLED): envs/requirements.txt pyproject.toml
	@$(BIN)/python $(RECENT) 2>/dev/null || $(PYTHON) $(RECENT) || { \
		echo "perilnet needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.11" >&2; \
		exit 1; }
	@$(BIN)/python $(RECENT) 2>/dev/null && test -x $(BIN)/pip || $(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --requirement envs/requirements.txt --editable .
	$(BIN)/python -m compileall -q src  # as pip does for any other package
	touch $@

run: install
	@$(BIN)/perilnet run $(STUDY) --cores $(CORES)

test: lint
	$(BIN)/pytest --numprocesses auto --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

test-slow: install
	$(BIN)/pytest --numprocesses auto --dist loadfile -m slow

test-cluster: install
	tests/workflow/with-slurm $(BIN)/pytest -m cluster

bench: install
	$(BIN)/python -m benchmarks $(CASES)

pins: install
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > envs/requirements.txt

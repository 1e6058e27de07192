# Each target does the set-up that it needs; see docs/installing.md.

# ruff and mypy from PATH where both are there, otherwise from the newest stack.
LINT_ON ?= $(shell command -v ruff >/dev/null && command -v mypy >/dev/null || echo .ci/newest)

.PHONY: demo test bench lint setup

demo: setup
	.venv/bin/pystmomo run --out demo

test:
	@bash scripts/setup --test
	.venv/bin/python -m pytest -n auto $(PYTEST_ARGS)

bench: setup
	.venv/bin/python benchmarks/run.py

lint:
	$(LINT_ON) ruff check .
	$(LINT_ON) ruff format --check .
	$(LINT_ON) mypy

setup:
	@bash scripts/setup

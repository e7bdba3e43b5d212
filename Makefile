PYTHON ?= python3
BIN := .venv/bin
# Without bytecode, each of the many processes would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint soak bench mosquitto

demo: .venv/plain
	@$(MAKE) --silent mosquitto
	$(BIN)/gridchorus run case1

CHOSEN = not soak$(if $(ALL),, and not slow)

# Tests that keep real time, or that need Docker, get the machine to themselves.
test: .venv/test
	@$(MAKE) --silent mosquitto
	$(BIN)/pytest -n 3 --dist loadfile -m "$(CHOSEN) and not realtime" --ignore-glob "*/test_compose*"
	$(BIN)/pytest -m "$(CHOSEN) and realtime" --ignore-glob "*/test_compose*"
	$(BIN)/pytest tests/*/test_compose*.py

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/test
	$(BIN)/pytest -n auto -m soak

bench: .venv/bench .venv/test
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/studies.py
	$(BIN)/python benchmarks/auto_step.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/programs.py
	$(BIN)/python benchmarks/laws.py

# Runs are faster on Mosquitto than on the embedded broker, but they do not need it.
CONDA = $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool) >/dev/null && echo $(tool))))
mosquitto:
	@if [ -n "$(CONDA)" ] && $(BIN)/python -c 'from gridchorus_broker.mosquitto import *; exit(bool(find_mosquitto()))'; then \
		echo "Installing Mosquitto from conda-forge in .venv/mosquitto"; \
		$(CONDA) create --yes --quiet --prefix "$$PWD/.venv/mosquitto" --override-channels --channel conda-forge \
			mosquitto=2.0.20 </dev/null >.venv/mosquitto.log 2>&1 \
		&& .venv/mosquitto/sbin/mosquitto -h 2>>.venv/mosquitto.log | grep -q version \
		|| { rm -rf .venv/mosquitto; echo "That failed (see .venv/mosquitto.log), so the embedded broker will be used."; }; \
	fi

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridchorus needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/plain: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/test .venv/bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$(@F)]"
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check -c constraints.txt
MYSQL := .servers/mysql
AIRFLOW := .servers/airflow
TRINO := .servers/trino
FAKESNOW := .servers/fakesnow
SERVERS := MDCORE_TEST_MYSQL_BIN=$(abspath $(MYSQL)/bin) MDCORE_TEST_AIRFLOW_BIN=$(abspath $(AIRFLOW)/bin)
# Idle BLAS and OpenMP threads must not spin.
PYTEST := OPENBLAS_THREAD_TIMEOUT=4 OMP_WAIT_POLICY=passive $(BIN)/pytest -n 2 --dist worksteal
IN_CI := not (engines or simulations)

.PHONY: demo serve bench test-fast test test-long test-warehouses test-engines test-simulations servers compiled lint install pins

demo: install
	@$(BIN)/mdcore demo

serve: install
	@$(BIN)/mdcore serve $(or $(JOBS),$(error Name the job files, as in: make serve JOBS=orders.yaml))

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py $(ONLY)

test-fast: compiled
	$(PYTEST) -m "$(IN_CI) and not (warehouses or stack or long or slow)"

test: compiled
	$(PYTEST) -m "$(IN_CI) and not (warehouses or stack or long)"

test-long: compiled
	$(PYTEST) -m "$(IN_CI) and long and not (warehouses or stack)"

servers: $(MYSQL)/bin/mysqld $(TRINO)/bin/java $(AIRFLOW)/.installed $(FAKESNOW)/.installed

test-warehouses: compiled servers
	$(SERVERS) $(PYTEST) -m "$(IN_CI) and (warehouses or stack)"

test-engines: compiled servers
	$(SERVERS) $(PYTEST) -m engines

test-simulations: compiled
	$(PYTEST) -m simulations

# The tests start many processes, so compile once.
compiled: $(VENV)/.dev
	@$(BIN)/python -m compileall -q mdcore connectors flows

$(MYSQL)/bin/mysqld:
	@command -v micromamba >/dev/null || { echo "Install micromamba: it fetches MySQL."; exit 1; }
	micromamba create -q -y -p $(abspath $(MYSQL)) --override-channels -c conda-forge mysql-server=8.4

# It waits for MySQL, since two micromambas would contend for one cache.
$(TRINO)/bin/java: | $(MYSQL)/bin/mysqld
	micromamba create -q -y -p $(abspath $(TRINO)) --override-channels -c conda-forge trino-server=434

# Airflow and fakesnow each conflict with a package of the main environment.
.servers/%/.installed: tests/%-requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -qq --disable-pip-version-check -r $<
	@touch $@

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.demo

# Needs uv. Keeps the present pins where it can; delete a line to upgrade that package.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
		--no-header pyproject.toml -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mdcore needs Python 3.11 or later: run make with PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	@$(INSTALL) -e ".[$*]"
	@touch $@

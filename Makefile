PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# WORKERS=0 runs the tests in one process.
WORKERS ?= auto
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --maxprocesses 4 --dist loadgroup
# The tests that need nothing but Python. tests/unit.py fails any of them that starts a program.
UNIT := -p tests.unit tests/policy tests/config tests/test_*.py tests/engine/test_*.py tests/dialects/test_*.py \
	$(patsubst %,tests/identity/test_%.py,authenticator claims issuers jwks jwt upstream_cache) \
	$(patsubst %,tests/tools/test_%.py,explain manual matrix policy_tests) tests/tools/isolation

DEMO := .venv-demo

.PHONY: servers conda bench screenshots demo install test test-unit test-slow test-all test-ci test-matrix lint format run

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

# In an environment of its own, which spares the wait for the development tools.
demo: $(DEMO)/.installed
	@$(DEMO)/bin/gateway demo $(ARGS)

$(DEMO)/.installed: pyproject.toml
	@echo 'Installing the gateway and PocketBase into $(DEMO) ...'
	@test -x $(DEMO)/bin/pip || $(PYTHON) -m venv $(DEMO)
	@$(DEMO)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[demo]'
	@touch $@

# With nginx and php-cgi ahead of it, WordPress does not bring Apache.
servers:
	@.ci/packages node:nodejs npm:npm curl:curl g++:g++ redis-server:redis-server pg_lsclusters:postgresql chromium:chromium \
		pgbouncer:pgbouncer redis-sentinel:redis-sentinel openssl:openssl \
		nginx:nginx-light php-cgi:php-cgi /usr/share/doc/php:php \
		/usr/share/wordpress:wordpress /usr/share/doc/wordpress-theme-twentytwentythree:wordpress-theme-twentytwentythree \
		mariadbd:mariadb-server php:php-cli $(foreach name,mysql gd xml mbstring,/usr/share/doc/php-$(name):php-$(name))

# The tests install and start the upstreams they need. ARGS goes to pytest: make test ARGS='-k drafts'
test: $(INSTALLED) servers
	$(PYTEST) -m 'not slow and not matrix' $(ARGS)

test-unit: $(INSTALLED)
	$(BIN)/pytest $(UNIT) $(ARGS)

test-slow: $(INSTALLED) servers
	$(PYTEST) -m 'slow and not matrix' $(ARGS)

test-all: $(INSTALLED) servers
	$(PYTEST) -m 'not matrix' $(ARGS)

conda:
	@{ command -v micromamba || command -v mamba || command -v conda; } >/dev/null || \
		{ echo 'MongoDB comes from conda-forge: put micromamba, mamba or conda on PATH.' >&2; exit 1; }

# Every test, with fewer generated examples on the extra installs of docs/supported.md.
# The unit tests first run alone, to prove that they still need no server.
test-ci: conda $(INSTALLED) servers
	$(BIN)/pytest $(UNIT)
	$(PYTEST) $(ARGS)

# Every install of docs/supported.md, in full.
test-matrix: conda $(INSTALLED) servers
	$(PYTEST) --full-matrix -m 'conformance or matrix' $(ARGS)

# make bench ARGS=--help
bench: $(INSTALLED) servers
	@.ci/packages valgrind:valgrind /usr/share/doc/lua-cjson:lua-cjson \
		/usr/lib/nginx/modules/ngx_http_lua_module.so:libnginx-mod-http-lua
	$(BIN)/python -m bench $(ARGS)

screenshots: $(INSTALLED)
	$(BIN)/python -m tests.admin.screenshots $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(INSTALLED)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Needs PAYLOAD_SECRET, and CMS_URL unless Payload is at the file's default address.
run: $(INSTALLED)
	$(BIN)/gateway serve -c config/payload.yaml

# Every target installs what it needs on Debian 12. See docs/development.md.
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH):/usr/sbin:/sbin

# The lab needs root, and sudo would drop PATH, the tests' settings, and the proxy that Debian's packages come through.
KEPT := $(addprefix --preserve-env=,$(filter TCR_% http_proxy https_proxy no_proxy,$(.VARIABLES)))
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo $(KEPT) env "PATH=$(PATH)")
PYTEST := $(AS_ROOT) "$(BIN)/pytest" -n 3 --dist loadfile --no-loadscope-reorder
SCENARIOS := $(patsubst molecule/%/molecule.yml,%,$(wildcard molecule/*/molecule.yml))

.PHONY: help setup ruff lint sanity pytest molecule test test-quick test-long demo bench

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 12

setup: .cache/apt.stamp .venv/requirements.stamp ## install the Debian packages and .venv

.cache/apt.stamp: tests/apt-packages.txt
	@.ci/install-packages $$(sed 's/#.*//' $<)
	@mkdir -p $(@D) && touch $@

.venv/requirements.stamp: requirements-dev.txt requirements.txt | .cache/apt.stamp
	test -x .venv/bin/pip || /usr/bin/python3 -m venv .venv
	.venv/bin/pip install --quiet --requirement $<
	@touch $@

ruff: setup
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check

lint: ruff ## ruff, mypy and ansible-lint
	"$(BIN)/mypy"
	"$(BIN)/ansible-lint"

sanity: setup ## ansible-test sanity
	.ci/sanity

pytest: setup ## unit and integration tests, less the long ones
	$(PYTEST) -m "not long" tests/unit tests/integration $(ARGS)

molecule: setup ## every molecule scenario, or those in SCENARIOS
	set -e; for scenario in $(SCENARIOS); do \
		$(AS_ROOT) env MOLECULE_GLOB='molecule/*/molecule.yml' molecule test --scenario-name $$scenario; \
	done

# molecule keeps one core busy, and the static checks the other.
test: setup ## what CI runs: lint, sanity, molecule and pytest
	$(MAKE) --no-print-directory --jobs 2 --output-sync=target molecule lint sanity
	$(MAKE) --no-print-directory pytest

test-quick: ruff ## ruff, unit tests and the integration tests marked quick
	$(PYTEST) -m "not long" tests/unit $(ARGS)
	$(PYTEST) -m quick tests/integration $(ARGS)

test-long: setup ## the tests marked long
	$(PYTEST) -m long tests/unit tests/integration $(ARGS)

demo: setup ## deploy a web server to two lab devices
	$(AS_ROOT) "$(BIN)/python" -m tests.lab.demo $(ARGS)

bench: setup ## measure beside Podman and Docker
	$(AS_ROOT) "$(BIN)/python" -m tests.benchmark $(ARGS)

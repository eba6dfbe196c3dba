# Everything stays inside the checkout: Python packages in .venv, the AiiDA profile in .aiida, results in output.

PYTHON ?= python3
RANKS ?= $(shell [ "$$(getconf _NPROCESSORS_ONLN)" -ge 2 ] && echo 2 || echo 1)
# A folder with PseudoDojo's LDA files B.upf and N.upf. Without it the chain takes Debian's.
PSEUDOS ?=

export AIIDA_PATH := $(CURDIR)/.aiida
unexport AIIDA_PROFILE
export PATH := $(CURDIR)/.venv/bin:$(PATH)

INSTALL := .venv/bin/python -m pip install --quiet --no-compile --editable
VERDI := .venv/bin/verdi
PACKAGES := quantum-espresso quantum-espresso-data wannier90 openmpi-bin libopenblas0-pthread
PROGRAMS := pw.x ph.x q2r.x matdyn.x epw.x pw2wannier90.x wannier90.x mpirun

.PHONY: demo test chain study benchmark lint reference daemon daemon-stop profile system-packages

demo: profile
	$(VERDI) run workflows/demo.py

test: .venv/with-dev system-packages
	.venv/bin/python -m pytest

chain: .venv/with-chain system-packages profile
	$(VERDI) run workflows/hbn/from_structure.py -- --ranks $(RANKS) $(if $(PSEUDOS),--pseudos "$(PSEUDOS)")

study: .venv/installed
	.venv/bin/python workflows/hbn/quasi_equilibrium.py

benchmark: .venv/installed
	.venv/bin/python -m benchmarks

lint: .venv/with-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

reference: .venv/installed
	.venv/bin/python docs/make_reference.py > docs/reference.md

daemon: profile
	$(VERDI) daemon start

daemon-stop:
	$(VERDI) daemon stop

profile: .venv/installed
	@grep -qs '"ultrafast"' .aiida/config.json || \
		{ $(VERDI) presto --use-zeromq --profile-name ultrafast && $(VERDI) config set warnings.showdeprecations False; }

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' && $(PYTHON) -m venv .venv || \
		{ echo "Install Python 3.11 or newer with its venv module (Debian: python3-venv), or set PYTHON."; exit 1; }

.venv/installed: pyproject.toml | .venv/bin/pip
	$(INSTALL) .
	touch $@

.venv/with-%: pyproject.toml | .venv/bin/pip
	$(INSTALL) ".[$*]"
	touch $@ .venv/installed

system-packages:
	@missing=; for program in $(PROGRAMS); do command -v $$program >/dev/null || missing="$$missing $$program"; done; \
	[ -d /usr/share/espresso/pseudo ] || [ -n "$(PSEUDOS)" ] || missing="$$missing pseudopotentials"; \
	[ -n "$$missing" ] || exit 0; \
	if [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $(PACKAGES); \
	else \
		echo "Missing:$$missing"; \
		echo "On Debian or Ubuntu:  sudo apt-get install $(PACKAGES)"; \
		echo "Elsewhere, put Quantum ESPRESSO 6.7 with EPW, Wannier90 3.1 and Open MPI on the PATH."; \
		exit 1; \
	fi

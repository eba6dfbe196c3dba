# Everything stays inside the checkout: Python packages in .venv, the AiiDA profile in .aiida, results in output.

PYTHON ?= python3
RANKS ?= $(shell [ "$$(getconf _NPROCESSORS_ONLN)" -ge 2 ] && echo 2 || echo 1)
# A folder with PseudoDojo's LDA files B.upf and N.upf. Without it the chain takes Debian's.
PSEUDOS ?=

export AIIDA_PATH := $(CURDIR)/.aiida
unexport AIIDA_PROFILE
# Packages are installed uncompiled. Without cached bytecode each job would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/.venv/bin:$(PATH)

INSTALL := .venv/bin/python -m pip install --quiet --no-compile --editable
VERDI := .venv/bin/verdi
SERVICES := .venv/bin/python tests/services.py
PACKAGES := quantum-espresso quantum-espresso-data wannier90 openmpi-bin libopenblas0-pthread
PROGRAMS := pw.x ph.x q2r.x matdyn.x epw.x pw2wannier90.x wannier90.x mpirun

.PHONY: demo test test-services test-lowest chain campaign atlas atlas-check study mos2 benchmark lint manual reference
.PHONY: daemon daemon-stop services services-stop profile system-packages test-packages service-packages yambo

demo: profile
	$(VERDI) run workflows/demo.py

# Two workers share the cores, so a waiting rank or BLAS thread must not spin, and ranks must not be pinned.
SHARING := OPENBLAS_NUM_THREADS=1 OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none

test: .venv/with-dev system-packages test-packages yambo
	$(SHARING) .venv/bin/python -m pytest -n 2 --dist loadfile

test-services: .venv/with-dev system-packages services
	.venv/bin/python -m pytest tests/workflows/test_services.py; status=$$?; $(SERVICES) stop; exit $$status

# TESTS narrows it, as in TESTS=tests/workflows/launch.
LOWEST := .venv/lowest/bin
test-lowest: system-packages | .venv/bin/pip
	$(PYTHON) -m venv .venv/lowest
	$(LOWEST)/pip install --quiet uv pytest pytest-xdist hypothesis playwright hatchling "mkdocs<2"
	$(LOWEST)/uv pip install --quiet --python $(LOWEST)/python --resolution lowest-direct --extra chain -r pyproject.toml -e .
	PATH="$(CURDIR)/$(LOWEST):$$PATH" NUMBA_CACHE_DIR="$(CURDIR)/.venv/lowest/kernels" $(SHARING) \
		$(LOWEST)/python -m pytest -n 2 --dist loadfile $(TESTS)

chain: .venv/with-chain system-packages profile
	$(VERDI) run workflows/hbn/from_structure.py -- --ranks $(RANKS) $(if $(PSEUDOS),--pseudos "$(PSEUDOS)")

campaign: .venv/installed system-packages daemon
	$(VERDI) run workflows/screening/pseudos.py
	.venv/bin/aiida-ultrafast campaign submit workflows/screening/campaign.yaml --wait || [ $$? = 1 ]
	mkdir -p output
	.venv/bin/aiida-ultrafast campaign table example -o output/campaign.csv
	.venv/bin/aiida-ultrafast report example -o output/campaign.html

# About two hours on two cores. PSEUDOS and CUTOFFS name a folder and its cut-offs, in place of the download of PseudoDojo.
atlas-check: .venv/with-chain system-packages profile
	.venv/bin/aiida-ultrafast setup $(if $(PSEUDOS),--pseudos "$(PSEUDOS)" --cutoffs "$(CUTOFFS)")
	.venv/bin/aiida-ultrafast campaign submit workflows/atlas/campaign.yaml --dry-run

atlas: yambo atlas-check daemon
	.venv/bin/aiida-ultrafast campaign submit workflows/atlas/campaign.yaml --wait || [ $$? = 1 ]
	mkdir -p output
	.venv/bin/aiida-ultrafast campaign table atlas --by cooling_time_fs -o output/atlas.csv
	.venv/bin/aiida-ultrafast report atlas --by cooling_time_fs -o output/atlas.html

study: .venv/installed
	.venv/bin/python workflows/hbn/quasi_equilibrium.py

mos2: .venv/installed
	.venv/bin/python workflows/mos2/experiment.py

benchmark: .venv/with-dev system-packages
	.venv/bin/python -m benchmarks
	.venv/bin/python -m benchmarks.queries

lint: .venv/with-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

manual: .venv/with-dev
	.venv/bin/mkdocs build --strict

reference: .venv/installed
	.venv/bin/python docs/make_reference.py > docs/reference.md

daemon: profile
	$(VERDI) daemon status >/dev/null 2>&1 || $(VERDI) daemon start

daemon-stop:
	$(VERDI) daemon stop

services: .venv/installed service-packages
	$(SERVICES) start

services-stop:
	$(SERVICES) stop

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

# $(call provide,PACKAGES,ADVICE), after the shell variable `missing` is set: install as root, and else say what to do.
provide = [ -n "$$missing" ] || exit 0; \
	if [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $(1); \
	else \
		echo "Missing:$$missing"; echo "On Debian or Ubuntu:  sudo apt-get install $(1)"; $(2); \
	fi
look_for = missing=; for program in $(1); do PATH="$$PATH:/usr/sbin" command -v $$program >/dev/null || missing="$$missing $$program"; done

system-packages:
	@$(call look_for,$(PROGRAMS)); \
	[ -d /usr/share/espresso/pseudo ] || [ -n "$(PSEUDOS)" ] || missing="$$missing pseudopotentials"; \
	$(call provide,$(PACKAGES),echo "Elsewhere: put Quantum ESPRESSO 6.7 or 7.5 with EPW and Wannier90 3.1 and Open MPI on the PATH."; exit 1)

test-packages:
	@$(call look_for,chromium); $(call provide,chromium,echo "Without it the tests in a browser are skipped.")

# conda-forge's build. Only its two programs go on the PATH, since its mpirun would shadow the system's.
yambo: | .venv/bin/pip
	@if command -v yambo >/dev/null && command -v p2y >/dev/null; then :; \
	elif command -v micromamba >/dev/null && micromamba create --yes --quiet --root-prefix "$(CURDIR)/.venv/mamba" \
		--prefix "$(CURDIR)/.venv/yambo" --override-channels --channel conda-forge yambo=5.3; then \
		ln -sf ../yambo/bin/yambo ../yambo/bin/p2y .venv/bin/; \
	else echo "Yambo is not installed, which needs micromamba: gaps come from a hybrid, and G0W0 is not tested."; fi

service-packages:
	@$(call look_for,slurmctld slurmd sbatch munged sshd ssh-keygen); \
	ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || command -v initdb >/dev/null || missing="$$missing initdb"; \
	$(call provide,slurm-wlm munge postgresql openssh-server,exit 1)

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NGINX := nginx libnginx-mod-http-lua

# Bytecode is written on first use, which is quicker than pip writing all of it.
unexport PYTHONDONTWRITEBYTECODE

# Under sudo, the environment is still made as the user, who can then update and remove it.
INSTALL_AS_USER = $(if $(SUDO_USER),sudo -u "$$SUDO_USER" --preserve-env=PATH) $(MAKE) -s $(VENV)/.compiled PYTHON=$(PYTHON) VENV=$(VENV)

.PHONY: demo demo-http testbed test test-vm check check-installs test-setup lint docs proto fuzz clean

demo: $(VENV)/.installed
	$(BIN)/forecache demo $(ARGS)

demo-http:
	@PATH="$$PATH:/usr/sbin"; if [ "$$(id -u)" = 0 ] || ! command -v nginx >/dev/null; then \
		deploy/install-packages --only $(NGINX); fi
	@$(INSTALL_AS_USER)
	PYTHONDONTWRITEBYTECODE=$(if $(SUDO_USER),1) $(BIN)/forecache demo --router nginx $(ARGS)

testbed:
	deploy/install-packages
	@$(INSTALL_AS_USER)
	PYTHONDONTWRITEBYTECODE=1 $(BIN)/forecache testbed $(ARGS)

# Without root, the tests that need these packages or root are skipped.
# Many tests mostly wait for other processes, so even two cores have room for four at once.
# With more threads, OpenBLAS would spin on the cores that the other tests need.
test:
	if [ "$$(id -u)" = 0 ]; then deploy/install-packages prometheus chromium git $(NGINX) curl ffmpeg; fi
	@$(MAKE) -s test-setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=4 --dist=loadgroup $(ARGS)

test-vm:
	deploy/install-packages qemu-system-x86 busybox-static kmod systemd $(NGINX)
	@$(MAKE) -s $(VENV)/.installed
	$(BIN)/python tests/vm/boot.py

check-installs: $(VENV)/.installed
	$(BIN)/pip install --quiet uv
	$(BIN)/python tests/check_installs.py

check: lint test-setup
	FORECACHE_REFERENCE= FORECACHE_NO_SKIPS= OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest --numprocesses=auto --dist=worksteal -q -m "not deployment and not slow" $(ARGS)

# The tests start hundreds of processes, so the hot loops are compiled once beforehand.
test-setup: tests/ndnts/node_modules/.installed $(VENV)/.dev
	$(BIN)/python -c 'from forecache import strategies; from forecache.cli.compiling import prepare; prepare(strategies.create("adaptive"))'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link or anchor fails the build. zensical.toml says why the pages are copied first.
docs: $(VENV)/.dev
	rm -rf build/pages && mkdir -p build/pages
	tar -cf - README.md LICENSE docs examples proto/forecache_proto/v1/control.proto | tar -xf - -C build/pages
	PATH="$(abspath $(BIN)):$$PATH" zensical build --clean --strict
	@echo "Open site/index.html. Its search needs a server: $(PYTHON) -m http.server -b 127.0.0.1 -d site"

fuzz: $(VENV)/.dev
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.agent.fuzz -max_total_time=120 -max_len=9000 $(ARGS)

proto: $(VENV)/.dev
	$(BIN)/python proto/generate.py

clean:
	rm -rf $(VENV) build site tests/ndnts/node_modules

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Forecache needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing Forecache into $(VENV). This takes a minute, once."
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

# Root writes no bytecode into the user's environment, so what runs under sudo needs it beforehand.
# Some packages ship files that do not compile, which does no harm.
$(VENV)/.compiled: $(VENV)/.installed
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib || true
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ $(VENV)/.installed

tests/ndnts/node_modules/.installed: tests/ndnts/package-lock.json | $(VENV)/.dev
	cd tests/ndnts && PATH="$(abspath $(BIN)):$$PATH" npm ci --no-audit --no-fund --ignore-scripts
	@touch $@

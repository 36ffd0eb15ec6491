# docs/install.md describes the targets and these variables.
PYTHON ?= python3
VENV ?= .venv
DISTRO ?= jazzy
PINS ?=
CLOUD ?=
TESTS ?=
TEST_EXTRAS ?= all test crosscheck

VENV_PATH := $(abspath $(VENV))
RUN := PATH="$(VENV_PATH)/bin:$$PATH" \
	AMENT_PREFIX_PATH="$(VENV_PATH)$${AMENT_PREFIX_PATH:+:$$AMENT_PREFIX_PATH}"
SANITIZED := $(CURDIR)/build/sanitize
SANITIZERS := -O2 -g1 -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: help demo test lint sanitize arm release-check environment test-environment python
.NOTPARALLEL:

help:
	@echo "make demo [CLOUD=file]   run the node on generated scenes, or on your cloud"
	@echo "make test [TESTS=args]   run the tests"
	@echo "make lint                run ruff, mypy and import-linter"
	@echo "make sanitize            run the tests under AddressSanitizer and UBSan"
	@echo "make arm [TESTS=args]    cross-build for aarch64, and run the library's tests under qemu"
	@echo "make release-check       install and run the wheel, the sdist and the git URL"
	@echo "make environment         only create $(VENV)"

demo: environment
	$(RUN) python -m cga_registration_ros.demo $(if $(CLOUD),--cloud "$(CLOUD:~/%=$(HOME)/%)")

test: test-environment
	$(RUN) python -m pytest $(TESTS)

# Without ROS 2, whose type annotations differ between distributions.
lint: python
	@PYTHONPATH= "$(PYTHON)" tools/environment.py .venv-lint --bare --extras all lint
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	PYTHONPATH= .venv-lint/bin/mypy
	PYTHONPATH= .venv-lint/bin/lint-imports --no-cache

# Python is not instrumented, so the runtime is preloaded, with libstdc++ for it to see exceptions.
# The interpreter keeps memory until it exits, which would be reported as leaks.
sanitize: test-environment
	CGA_KERNEL_FLAGS="$(SANITIZERS)" $(RUN) python setup.py --quiet build_ext \
		--build-lib "$(SANITIZED)" --build-temp "$(SANITIZED)/objects"
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		PYTHONPATH="$(SANITIZED):$(CURDIR)$${PYTHONPATH:+:$$PYTHONPATH}" \
		$(RUN) pytest --capture=sys $(TESTS)

arm: python
	PYTHON="$(PYTHON)" tools/arm_check.sh $(TESTS)

release-check: python
	PYTHON="$(PYTHON)" DISTRO="$(DISTRO)" tools/release_check.sh

prepare = "$(PYTHON)" tools/environment.py "$(VENV)" --distro $(DISTRO) --extras $(1) --pins $(PINS)

environment: python
	@$(call prepare,all)

test-environment: python
	@$(call prepare,$(TEST_EXTRAS))

python:
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null || { \
		echo "error: $(PYTHON) is missing or older than 3.10:" \
			"sudo apt install python3 python3-dev python3-venv, or name another with PYTHON="; \
		exit 1; } >&2

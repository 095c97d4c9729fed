# Every target sets up what it needs. The machine needs only Python 3.11 or later, and Rust.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(BIN)/python
export PATH := $(BIN):$(PATH)
# Only the modules that are used get compiled, and only once.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --no-build-isolation

.PHONY: build demo test lint bench docs dist check-dist check-platforms

$(VENV)/.plain: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

$(VENV)/.dev: $(VENV)/.plain
	$(INSTALL) --group dev --editable ".[all]"
	touch $@

# Not `maturin develop`, which would install every development tool for the demo.
build: $(VENV)/.plain
	$(INSTALL) --editable .

demo: build
	$(BIN)/tailscore demo

test: $(VENV)/.dev build
	cargo test --quiet
	$(BIN)/python -m pytest --quiet --numprocesses=auto --maxprocesses=4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict python
	cargo fmt --check
	cargo clippy --quiet --all-targets -- -D warnings
	cargo clippy --quiet --all-targets --features python -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --quiet --no-deps

bench: $(VENV)/.dev build
	$(BIN)/python benches/run.py $(SECTIONS)

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --quiet --strict

# Linking with zig makes the wheel run on any Linux with glibc 2.17 or later.
PORTABLE := $(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)

$(VENV)/.zig: $(VENV)/.plain
	$(BIN)/python -m pip install --quiet "maturin[zig]"
	touch $@

dist: $(VENV)/.zig
	rm -rf dist
	$(BIN)/maturin sdist --out dist
	$(BIN)/maturin build --release --locked --out dist $(PORTABLE)

check-dist: dist
	cargo package --quiet --allow-dirty
	PYTHON=$(PYTHON) scripts/check_dist.sh

check-platforms: $(VENV)/.zig
	scripts/check_platforms.sh

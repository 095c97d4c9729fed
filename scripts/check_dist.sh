#!/usr/bin/env bash
# Installs what `make dist` built, as a user would: in clean environments outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
wheel=$(echo "$checkout"/dist/*.whl)
sdist=$(echo "$checkout"/dist/*.tar.gz)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# try NAME PLAIN-REQUIREMENT REQUIREMENT-WITH-EXTRAS
try() {
    "$python" -m venv "$1"
    "$1/bin/pip" install --quiet "$2"
    "$1/bin/tailscore" demo > "$1.txt"
    cmp "$1.txt" wheel.txt
    "$1/bin/pip" install --quiet "$3"
    "$1/bin/tailscore" demo --report "$1.html" > /dev/null
    test -s "$1.html"
    echo "$1: the demo and its report work"
}

rustless=$(echo "$PATH" | tr : '\n' | while read -r folder; do
    [ -x "$folder/cargo" ] || [ -x "$folder/rustc" ] || printf '%s:' "$folder"
done)
PATH=${rustless%:} try wheel "$wheel" "$wheel[all]"

# The two builds from source share their dependencies' object files.
export CARGO_TARGET_DIR=$work/target
try sdist "$sdist" "$sdist[all]"
# After a name, older releases of pip refuse a URL that has no host.
try git "git+file://$checkout" "tailscore[all] @ git+file://localhost$checkout"

# Each lower bound of the plain install, taken exactly.
"$python" -m venv oldest
oldest=$("$python" -c '
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    print(*(line.replace(">=", "==") for line in tomllib.load(file)["project"]["dependencies"]))
' "$checkout/pyproject.toml")
# shellcheck disable=SC2086
oldest/bin/pip install --quiet "$wheel" $oldest pytest mpmath
oldest/bin/tailscore demo | cmp - wheel.txt
cp -r "$checkout/tests" .
oldest/bin/pytest --quiet tests/*/test_{means,exact,regions,smooth,functions,scipy_crps,compare}.py \
    tests/test_properties.py
echo "$oldest: the demo and the tests of the core work"

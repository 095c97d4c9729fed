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
PATH=${rustless%:} wheel/bin/python "$checkout/examples/weather_suite.py" suite > /dev/null
wheel/bin/tailscore compare --study suite/suite.toml --output suite.csv > /dev/null
test -s suite.csv
echo "wheel: the example suite works"

# The two builds from source share their dependencies' object files.
export CARGO_TARGET_DIR=$work/target
try sdist "$sdist" "$sdist[all]"
# After a name, older releases of pip refuse a URL that has no host.
try git "git+file://$checkout" "tailscore[all] @ git+file://localhost$checkout"

# oldest plain|extras: each lower bound in pyproject.toml, taken exactly.
oldest() {
    "$python" - "$checkout/pyproject.toml" "$1" << 'PYTHON'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
extras = sum(project["optional-dependencies"].values(), [])
lines = project["dependencies"] if sys.argv[2] == "plain" else extras
print(*(line.replace(">=", "==") for line in lines if ">=" in line and ";" not in line))
PYTHON
}
plain=$(oldest plain) extras=$(oldest extras)
git -C "$checkout" ls-files -z | tar -C "$checkout" --null -T - -c | tar -x --exclude=python

"$python" -m venv plain
# shellcheck disable=SC2086
plain/bin/pip install --quiet "$wheel" $plain pytest mpmath
plain/bin/tailscore demo | cmp - wheel.txt
plain/bin/pytest --quiet tests/*/test_{means,exact,regions,smooth,functions,scipy_crps,compare}.py \
    tests/test_properties.py
echo "$plain: the demo and the tests of the core work"

# The peers that the other tests compare with need a newer scipy, so these are tried apart. What the
# extras bring with them is held to releases of their own time.
"$python" -m venv extras
extras/bin/pip install --quiet "pip>=25.1"
# shellcheck disable=SC2086
extras/bin/pip install --quiet "$wheel[all]" $extras --group dev \
    dask-expr "pandas==2.2.*" "pyarrow==17.*" "pyparsing<3.3" "pillow<11.3"
# netCDF4 gives that warning at import, and numpy itself hides it.
TAILSCORE_DATA=${TAILSCORE_DATA:-$checkout/../shared/data} extras/bin/pytest --quiet \
    --numprocesses=auto -W "ignore:numpy.ndarray size changed" tests --ignore tests/test_layers.py
echo "$extras: the tests work"

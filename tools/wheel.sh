#!/usr/bin/env bash
# Builds a wheel that carries its libraries, in dist/. It needs micromamba.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh

install_debian "${libraries[@]}" libhdf5-dev || true
python=$(python_for wheel)
PATH=$(dirname "$python"):$PATH
rm -rf build-wheel/plain dist
pip wheel -q --disable-pip-version-check --no-deps --no-build-isolation -Cbuild-dir=build-wheel \
  --wheel-dir build-wheel/plain .
# Debian's Expat alone would ask for glibc 2.36.
mkdir -p build-wheel/expat
cp "$(conda_for expat libexpat)/lib/libexpat.so.1" build-wheel/expat
LD_LIBRARY_PATH=$PWD/build-wheel/expat${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH} \
  python tools/repair_wheel.py --wheel-dir dist build-wheel/plain/*.whl >build-wheel/auditwheel.txt 2>&1 ||
  { cat build-wheel/auditwheel.txt >&2 && exit 1; }
ls dist/*.whl

#!/usr/bin/env bash
# Builds the wheel, installs it in a new environment outside the checkout beside PyTorch, and runs
# the examples there. It needs micromamba.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh

wheel=$(tools/wheel.sh)
version=$("$(python_for wheel)" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
# PyTorch's own wheels bring gigabytes of CUDA with them.
base=$(conda_for torch "python=$version" pytorch-cpu)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
"$base/bin/python" -m venv --system-site-packages "$folder"
"$folder/bin/pip" install -q --disable-pip-version-check "$wheel" -r tools/requirements/examples.txt
PATH=$folder/bin:$PATH python -m pytest -q -p no:cacheprovider tests/wheel "$@"

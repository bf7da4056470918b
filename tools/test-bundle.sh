#!/usr/bin/env bash
# Makes the GPU bundle, moves it, and runs it where the checkout and this machine's libraries are
# out of reach. Arguments go to CMake.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
tools/gpu-bundle.sh "$folder/made" "$@"
mv "$folder/made" "$folder/moved here"
NEARFLOW_BUNDLE="$folder/moved here" "$(python_for main)" -m pytest -q -rs -p no:cacheprovider tests/bundle

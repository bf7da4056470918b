#!/usr/bin/env bash
# Builds the program alone, and runs the quick job into runs/quick. Arguments go to `nearflow run`.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/build.sh -DNEARFLOW_LEAN=ON
exec build/bin/nearflow run jobs/quick.toml --out runs/quick "$@"

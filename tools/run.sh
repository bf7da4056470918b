#!/usr/bin/env bash
# Builds, and runs the quick job into runs/quick. Arguments go to `nearflow run`.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/build.sh
exec build/bin/nearflow run jobs/quick.toml --out runs/quick "$@"

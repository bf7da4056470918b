#!/usr/bin/env bash
# Builds, and runs the tests. Arguments go to CTest.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh
tools/build.sh
# Only root can start the private SLURM; for anyone else its tests are skipped.
if ((EUID == 0)); then
  install_debian hdf5-tools iproute2 munge slurm-client slurmctld slurmd strace || true
fi
# It holds pandas back, so it has an environment of its own.
python_for dysts >/dev/null
exec ctest --test-dir build --output-on-failure --parallel "$(nproc)" "$@"

#!/usr/bin/env bash
# tools/python.sh NAME ARGUMENT...: runs Python with the packages of tools/requirements/NAME.txt.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh
python=$(python_for "$1")
exec "$python" "${@:2}"

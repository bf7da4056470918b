#!/usr/bin/env bash
# Runs the linters on all code. clang-tidy reads how to compile each file from build/.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh
PATH=$(dirname "$(python_for lint)"):$PATH

tracked() { git ls-files -z --cached --others --exclude-standard -- "$@"; }

tracked '*.cpp' '*.hpp' '*.h' '*.cu' '*.cuh' | xargs -0 clang-format --dry-run --Werror
tracked '*.sh' .ci/run tools/bench | xargs -0 shellcheck --external-sources
python tools/check_includes.py .
ruff format --check --quiet
ruff check --quiet
tracked 'tools/*.py' 'python/*.py' 'examples/*.py' | xargs -0 mypy --no-error-summary

python tools/tidy.py build/compile_commands.json
echo "The linters found nothing."

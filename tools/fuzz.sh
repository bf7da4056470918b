#!/usr/bin/env bash
# tools/fuzz.sh [SECONDS]: fuzzes the readers of tables and equations under sanitizers.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh
install_debian clang-16 libclang-rt-16-dev libfmt-dev libhowardhinnant-date-dev

mkdir -p build/fuzz/corpus
clang++-16 -std=c++20 -O1 -g -I. -Isrc -D_GLIBCXX_ASSERTIONS \
  -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
  tests/fuzz/readers.cpp src/dynamics/expression.cpp -lfmt -o build/fuzz/readers
exec build/fuzz/readers -max_total_time="${1:-120}" -max_len=600 -timeout=5 \
  -artifact_prefix=build/fuzz/ build/fuzz/corpus tests/fuzz/seeds

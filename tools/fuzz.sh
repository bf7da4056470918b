#!/usr/bin/env bash
# tools/fuzz.sh [SECONDS]: fuzzes the readers of tables, TOML and equations under sanitizers.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh
install_debian clang-16 libclang-rt-16-dev
tools/build.sh

mkdir -p build/fuzz/corpus
# The readers come first, so they take the place of the ordinary build's, which gives the rest.
clang++-16 -std=c++20 -O1 -g -I. -Isrc -D_GLIBCXX_ASSERTIONS -DNEARFLOW_HAS_ZIP \
  -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
  tests/fuzz/readers.cpp src/dynamics/expression.cpp build/src/libnearflow_internal.a \
  -Wl,--allow-multiple-definition -l:libgomp.so.1 -lexpat -lfmt -lhwy -lz -lzip -o build/fuzz/readers
exec build/fuzz/readers -max_total_time="${1:-120}" -max_len=1200 -timeout=5 \
  -artifact_prefix=build/fuzz/ build/fuzz/corpus tests/fuzz/seeds

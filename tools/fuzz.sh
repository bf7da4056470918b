#!/usr/bin/env bash
# tools/fuzz.sh [SECONDS]: fuzzes the readers of tables, TOML and equations under sanitizers.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/install.sh
install_debian clang-16 libclang-rt-16-dev libexpat1-dev libfmt-dev libhowardhinnant-date-dev \
  libzip-dev zlib1g-dev

mkdir -p build/fuzz/corpus
clang++-16 -std=c++20 -O1 -g -I. -Isrc -D_GLIBCXX_ASSERTIONS -DNEARFLOW_HAS_ZIP \
  -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
  -ffunction-sections -Wl,--gc-sections tests/fuzz/readers.cpp src/dynamics/{expression,equations}.cpp \
  src/signal/signal.cpp src/core/series.cpp -lexpat -lfmt -lz -lzip -o build/fuzz/readers
exec build/fuzz/readers -max_total_time="${1:-120}" -max_len=1200 -timeout=5 \
  -artifact_prefix=build/fuzz/ build/fuzz/corpus tests/fuzz/seeds

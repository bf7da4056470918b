#!/usr/bin/env bash
# Compiles every kernel for the V100 with CUDA 12's tools, whichever toolkit is installed, and
# prints what each needs. Fails if one spills registers.
exec "$(dirname "$0")/python.sh" cuda12 tools/check_sm70.py

"""What `nearflow import` runs, with any Python that has dysts and SymPy."""

import importlib
import os
import sys

if __name__ == "__main__":
    sys.path[0] = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    sys.exit(importlib.import_module("tracing.collection").main(sys.argv[1], sys.argv[2:]))

"""What `nearflow report` runs, with any Python that has h5py and matplotlib."""

import importlib
import os
import sys

if __name__ == "__main__":
    # Only the report is imported, since the rest of the package may not be built.
    sys.path[0] = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    sys.exit(importlib.import_module("report.main").main())

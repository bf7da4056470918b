"""The `nearflow` command of the Python package."""

import os
import signal
import sys
from pathlib import Path


def main() -> None:
    package = Path(__file__).parent
    # In a build the package is build/python/nearflow.
    program = next(p for f in (package, package.parents[1]) if (p := f / "bin/nearflow").exists())
    os.environ.setdefault("NEARFLOW_PYTHON", sys.executable)
    # Python ignores this signal, and the program would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execv(program, [str(program), *sys.argv[1:]])


if __name__ == "__main__":
    main()

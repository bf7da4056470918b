"""Fails on an include that points the wrong way. docs/architecture.md gives the order."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

LIBRARY = [
    "core",
    "kernels",
    "dynamics",
    "models",
    "signal",
    "estimation",
    "discovery",
    "train",
    "metrics",
    "forecast",
    "fit",
    "analysis",
]
ORDER = [
    *LIBRARY,
    "parallel",
    "io",
    "config",
    "queue",
    "experiment",
    "slurm",
    "cli",
    "api",
    "python",
]
# The queue knows tasks, and nothing of what they compute.
ONLY = {"queue": ["core", "parallel", "io", "queue"]}
OUTSIDE_WORLD = re.compile(r"mpi\.h|hdf5\.h|toml\+\+|nlohmann|fstream|filesystem")


def faults(root: Path) -> Iterator[str]:
    for path in sorted([*root.glob("src/*/**/*.*"), *root.glob("kernels/**/*.*")]):
        parts = path.relative_to(root).parts
        layer = parts[1] if parts[0] == "src" else parts[0]
        if layer not in ORDER:
            yield f"{path}: the folder {layer} has no place in the order"
            continue
        allowed = ONLY.get(layer, ORDER[: ORDER.index(layer) + 1])
        for name in re.findall(r'^#include ["<](.*?)[">]', path.read_text(), re.MULTILINE):
            top = name.split("/")[0]
            is_forbidden = top in ORDER and top not in allowed or top == ".."
            if is_forbidden or (layer in LIBRARY and OUTSIDE_WORLD.match(name)):
                yield f"{path}: {layer} must not include {name}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)

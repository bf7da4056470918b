"""Rewrites GCC's compile commands for clang-tidy, one for each file, and lists the files."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

GCC_HEADERS = subprocess.getoutput("g++ -print-file-name=include")
GCC_ONLY = {"-fno-tree-ter", "-Werror", "-fopenmp"}


def for_clang(command: str) -> list[str]:
    words = [word for word in shlex.split(command) if word not in GCC_ONLY]
    # Every instruction set compiles the same source, so one is enough.
    words.append("-DHWY_COMPILE_ONLY_STATIC")
    # GCC's own library uses a function that it deprecates, and only GCC has sanitizer headers.
    return [*words, "-Wno-deprecated-declarations", "-idirafter", GCC_HEADERS]


def main(database: Path, folder: Path) -> None:
    entries = {
        entry["file"]: entry
        for entry in json.loads(database.read_text())
        # The kernels are checked as the emulator's C++.
        if "nvcc" not in entry["command"].split()[0]
        # nanobind brings sources of its own.
        and "/nanobind/" not in entry["file"]
    }
    for entry in entries.values():
        entry["arguments"] = for_clang(entry.pop("command"))
    folder.mkdir(exist_ok=True)
    (folder / database.name).write_text(json.dumps(list(entries.values())))
    print(*entries, sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))

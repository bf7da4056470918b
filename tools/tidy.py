"""Runs clang-tidy on GCC's compile commands, but for files that it has passed as they are.

A file is the same if its command, all that it includes, the checks and clang-tidy itself are.
"""

import hashlib
import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

GCC_HEADERS = subprocess.getoutput("g++ -print-file-name=include")
GCC_ONLY = {"-fno-tree-ter", "-Werror", "-fopenmp"}
PASSED = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nearflow-tidy"


def for_clang(command: str) -> list[str]:
    words = [word for word in shlex.split(command) if word not in GCC_ONLY]
    del words[words.index("-o") : words.index("-o") + 2]
    # Every instruction set compiles the same source, so one is enough.
    words.append("-DHWY_COMPILE_ONLY_STATIC")
    # GCC's own library uses a function that it deprecates, and only GCC has sanitizer headers.
    return [*words, "-Wno-deprecated-declarations", "-idirafter", GCC_HEADERS]


@cache
def digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(bytes(Path.cwd()), b"")).hexdigest()


def check(file: str, words: list[str], folder: str) -> bool:
    rule = subprocess.check_output([*words, "-M"], cwd=folder, text=True)
    included = [Path(folder, name) for name in shlex.split(rule.replace("\\\n", ""))[1:]]
    configs = [path for parent in Path(file).parents for path in parent.glob(".clang-tidy")]
    facts = [subprocess.getoutput("clang-tidy --version"), *words, *map(digest, included + configs)]
    mark = PASSED / hashlib.sha256(str(facts).replace(str(Path.cwd()), "").encode()).hexdigest()
    if not mark.exists():
        if subprocess.call(["clang-tidy", "--quiet", file, "--", *words[1:]], cwd=folder):
            return False
        PASSED.mkdir(parents=True, exist_ok=True)
        mark.touch()
    return True


def main(database: Path) -> bool:
    commands = {
        entry["file"]: (entry["file"], for_clang(entry["command"]), entry["directory"])
        for entry in json.loads(database.read_text())
        # The kernels are checked as the emulator's C++.
        if "nvcc" not in entry["command"].split()[0]
        # nanobind brings sources of its own.
        and "/nanobind/" not in entry["file"]
    }
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return all(list(pool.map(lambda command: check(*command), commands.values())))


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1])))

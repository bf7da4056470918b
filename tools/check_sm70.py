"""Reads the machine code of a build for the V100. tools/check-sm70.sh makes one."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

REGISTERS, SHARED_BYTES = 65536, 96 << 10  # of one multiprocessor
LEAST_SHARE = 0.6
# Each fused kernel of the usual width, and how many inner loops its layers have at least.
FUSED = {
    f"{kernel}_tiles<64, {variant}>": loops
    for variant in ("8, Crew", "8, RingCrew", "16, RingCrew")
    for kernel, loops in (("solve", 3), ("pull_back", 9))
}


class Instruction(NamedTuple):
    text: str
    source: str


def output(*words: str | Path, folder: str | None = None) -> str:
    return subprocess.check_output(words, text=True, cwd=folder)


def short_name(symbol: str) -> str:
    return re.sub(r"(\w+|\(anonymous namespace\))::", "", output("c++filt", "-p", symbol).strip())


def inner_loops(listing: str) -> Iterator[list[Instruction]]:
    """The loops that hold no other."""
    code: list[Instruction] = []
    labels, source, last_end = {}, "", 0
    for line in listing.splitlines():
        if found := re.search(r'//## File ".*/(.*)", line (\d+)', line):
            source = f"{found[1]}:{found[2]}"
        elif found := re.match(r"(\.L_\w+):", line):
            labels[found[1]] = len(code)
        elif found := re.match(r"\s*/\*[0-9a-f]+\*/\s*(.*?)\s*;", line):
            code.append(Instruction(found[1], source))
            target = re.search(r"BRA.*`\((\.L_\w+)\)", line)
            if target and target[1] in labels:
                if labels[target[1]] >= last_end:
                    yield code[labels[target[1]] :]
                last_end = len(code)


def layer_loops(listing: str) -> Iterator[tuple[str, int, int]]:
    """Each inner loop of dense.cuh, as its place, its multiply-adds and all its instructions."""
    for loop in inner_loops(listing):
        places = [own.source for own in loop if own.source.startswith("dense.cuh")]
        # A loop elsewhere may borrow a thread's index from that file, but no more.
        if len(places) > 1 and any("LDS" in own.text for own in loop):
            yield places[-1], sum("FFMA" in own.text for own in loop), len(loop)


def main(folder: Path) -> Iterator[str]:
    usage = output("cuobjdump", "--dump-resource-usage", folder / "nearflow")
    registers = {}
    print(f"{'kernel':<36}{'registers':>10}{'stack bytes':>13}")
    for symbol, count, stack, local in re.findall(
        r"Function (\w+):\s+REG:(\d+) STACK:(\d+) SHARED:\d+ LOCAL:(\d+)", usage
    ):
        registers[name := short_name(symbol)] = int(count)
        print(f"{name:<36}{count:>10}{stack:>13}")
        if int(stack) + int(local) > 0:
            yield f"{name} spills"

    print("\nA block at the paper's shapes:")
    for line in output(folder / "tile_sizes").splitlines():
        d, neighbors, sites, threads, shared = map(int, line.split())
        # Registers are handed out in eights, and shared memory in 256 bytes.
        held = threads * max(-(-registers[name] // 8) * 8 for name in FUSED)
        blocks = min(REGISTERS // held, SHARED_BYTES // (-(-shared // 256) * 256))
        shape = f"a ring of {sites}" if sites else f"d = {d}, K = {neighbors}"
        print(f"{shape:<14}{shared:>7} bytes, {blocks} on a multiprocessor")
        if blocks < 2:
            yield f"two blocks of {shape} do not fit"

    print("\nMultiply-adds in the layers' inner loops:")
    with tempfile.TemporaryDirectory() as scratch:
        output("cuobjdump", "--extract-elf", "all", folder.resolve() / "nearflow", folder=scratch)
        listing = "".join(output("nvdisasm", "-c", "-g", path) for path in Path(scratch).iterdir())
    parts = re.split(r"\.section\s+\.text\.(\w+)", listing)
    kernels = dict(zip(map(short_name, parts[1::2]), parts[2::2], strict=True))
    for name, least in FUSED.items():
        loops = list(layer_loops(kernels[name]))
        if len(loops) < least:
            yield f"{name} should have {least} such loops, and {len(loops)} were found"
        for place, products, size in loops:
            print(f"{name:<36}{place:<15}{products:>4} of {size:<4}{products / size:>5.0%}")
            if products < LEAST_SHARE * size:
                yield f"the loop at {place} of {name} has too few multiply-adds"


if __name__ == "__main__":
    sys.exit("\n".join(main(Path(sys.argv[1]))) or None)

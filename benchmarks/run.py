"""Run the benchmarks of speed, memory and traps, one at a time, and keep their figures in output/benchmarks.

Leave the machine idle meanwhile. Name some parts to run only those.
"""

import argparse
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from measuring import HERE

from ssfbayes.machine.cores import usable_cores

PARTS = ["gradient", "scale", "estimates", "whole_process", "coordinates", "sampling", "cluster"]
PARTS += ["reading", "simulator", "states", "guards", "traps"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {PARTS}")
    options.out.mkdir(parents=True, exist_ok=True)
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba", "numpyro", "jax"))
    print(f"{platform.machine()}, {usable_cores()} cores; Python {platform.python_version()}, {packages}")
    failed, counts = [], options.out / "coordinates.json"
    for part in options.parts or PARTS:
        print(f"\n== {part}", flush=True)
        more = ["--counts", counts] if part == "sampling" and counts.exists() else []
        more += ["--markdown", options.out / "traps.md"] if part == "traps" else []
        script = HERE / part if (HERE / part).is_dir() else HERE / f"{part}.py"
        command = [sys.executable, script, "--json", options.out / f"{part}.json", *more]
        if subprocess.run(command).returncode:
            failed.append(part)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
